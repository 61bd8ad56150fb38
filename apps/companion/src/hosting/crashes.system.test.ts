import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  isAlive,
  limitMemory,
  REPOSITORY,
  systemTest,
  tempDir,
  waitFor,
} from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board, range, section, worker, writeFile } from '../cli.fixture.js';

const NAVIGATION = worker('navigation', ['sleep', '1000'], 'handshake = false');
const QUIET = 'export function start() {}';
const ECHO = `export const id = 'p'; export const process = (entries) => entries.forEach((entry) => entry.resolve(1));`;
const FILES = `import { existsSync, rmSync } from 'node:fs';`;
const PRELUDE = `${FILES}
  import koffi from '${join(REPOSITORY, 'node_modules/koffi/index.js')}';
  import { defineRecordKind, Type } from '${join(REPOSITORY, 'libs/contracts/dist/index.js')}';
  const libc = koffi.load(null);`;
const SEGFAULT = `libc.func('size_t strlen(void *)')(null)`;

/** Code that does `action` once, when `trigger` is called. */
function whenTold(action) {
  const path = join(tempDir(), 'now');
  const source = `setInterval(() => { if (existsSync('${path}')) { rmSync('${path}'); ${action} } }, 20);`;
  return { source, trigger: () => writeFileSync(path, '') };
}

async function startAll(config, options) {
  const board = new Board();
  const run = await board.start(['--simulate'], config + NAVIGATION, options);
  const status = await waitFor(async () => {
    const now = await board.status();
    return now.hosted.every(({ state }) => state === 'running') && now;
  });
  const hostPid = status.helpers.find(({ name }) => name === 'modules')?.pid;
  return { board, run, hostPid, workerPid: status.workers[0].pid };
}

const restarted = (board, name) => waitFor(async () => (await board.hosted(name, 'running')).restarts === 1);

test('without a module or a processor there is no process for them', async () => {
  expect((await startAll('')).hostPid).toBeUndefined();
});

test.each([
  ['a null pointer', SEGFAULT, /SIGSEGV/],
  ['an abort', `libc.func('void abort()')()`, /SIGABRT/],
])("%s is that module's fault alone, and costs no worker and no record", async (_, crash, cause) => {
  const publish = `for (let n = 0; n < 100; n++) fdr.publish(defineRecordKind('count', Type.Object({ n: Type.Number() })), { n });`;
  const { source, trigger } = whenTold(`${publish} ${crash}`);
  const infers = `export const start = async ({ runtime, logger }) => logger.info('inferred', await runtime('model').infer(1));`;
  const { board, run, workerPid } = await startAll(
    section('modules', 'vision', `${PRELUDE} export function start({ fdr }) { ${source} }`) +
      section('modules', 'bystander', infers, 'critical = true') +
      section('processors', 'model', ECHO, 'max_restarts = 0'),
  );
  await run.waitForLog('inferred');
  trigger();
  expect((await board.hosted('vision', 'given_up')).reason).toContain('restart is "never"');
  await waitFor(() => run.logged('inferred').length === 2);
  expect(run.logged('module.interrupted')).toMatchObject([
    { msg: expect.stringContaining('because of vision') },
  ]);
  expect((await board.status()).workers).toMatchObject([{ pid: workerPid, state: 'EXEC' }]);
  expect(await run.stop()).toBe(0);
  expect(await board.payloads('module_fault')).toEqual([
    { module: 'vision', during: 'run', message: expect.stringMatching(cause) },
  ]);
  expect(await board.counts()).toEqual(range(100));
});

// Node 20 aborts the process for it, and later ones throw.
test("an array that outgrows what V8 allows, in one loop, is that module's fault alone", async () => {
  const { source, trigger } = whenTold('for (const kept = []; ; ) kept.push(0.5);');
  const { board, run, workerPid } = await startAll(
    section('modules', 'leaks', `${FILES} export function start() { ${source} }`, 'hang_timeout_s = 60') +
      section('modules', 'bystander', QUIET),
  );
  trigger();
  expect((await board.hosted('leaks', 'given_up')).reason).toMatch(/invalid (size|array length)/i);
  await board.hosted('bystander', 'running');
  expect((await board.status()).workers).toMatchObject([{ pid: workerPid }]);
  expect(await run.stop()).toBe(0);
  expect(await board.payloads('module_fault')).toMatchObject([{ module: 'leaks' }]);
});

test('a processor that crashes is restarted until it is given up, and stays so in the next process', async () => {
  const { source, trigger } = whenTold(`logger.warn('last_words', ''); ${SEGFAULT}`);
  const asks = `export const start = ({ runtime, logger }) =>
    runtime('model').infer(1).then(() => logger.info('answer', 'ok'), ({ code }) => logger.info('answer', code));`;
  const { board, run } = await startAll(
    section(
      'processors',
      'model',
      `${PRELUDE} ${ECHO} export function onStart({ logger }) { ${source} }`,
      'max_restarts = 1',
    ) + section('modules', 'user', asks),
  );
  for (const count of [1, 2]) {
    await waitFor(() => run.logged('answer').length === count);
    trigger();
  }
  await waitFor(() => run.logged('answer').length === 3);
  expect(run.logged('answer').map(({ msg }) => msg)).toEqual(['ok', 'ok', 'processing_failed']);
  expect((await board.status()).processors).toMatchObject([{ state: 'failed', is_healthy: false }]);
  expect(await run.stop()).toBe(0);
  expect((await board.payloads('module_fault')).map(({ module }) => module)).toEqual(['model', 'model']);
  const events = (await board.payloads('batch.health')).map(({ event }) => event);
  expect(events).toEqual(['down', 'restarted', 'down', 'gave_up']);
  expect((await board.payloads('log')).filter(({ kind }) => kind === 'last_words')).toHaveLength(2);
});

test("a death that names no thread is each one's fault, under its own policy, and says that it is in doubt", async () => {
  const { board, run, hostPid } = await startAll(
    section('modules', 'once', QUIET) +
      section('modules', 'again', QUIET, 'restart = "on_failure"') +
      section('modules', 'vital', QUIET, 'critical = true'),
  );
  process.kill(hostPid, 'SIGKILL');
  await board.hosted('once', 'given_up');
  await restarted(board, 'again');
  await restarted(board, 'vital');
  expect(await run.stop()).toBe(0);
  const message = expect.stringContaining('SIGKILL, and the cause may lie in any of once, again, vital');
  expect(await board.payloads('module_fault')).toMatchObject([
    { module: 'once', message },
    { module: 'again', message },
    { module: 'vital', message },
  ]);
});

systemTest(
  "a crash on an addon's own thread is the fault of whoever has loaded an addon",
  ['cc'],
  async () => {
    const addon = join(tempDir(), 'pool.node');
    const source = `#include <pthread.h>
    static void *work(void *null) { return *(void *volatile *)null; }
    void *napi_register_module_v1(void *env, void *exports) { pthread_t pool; pthread_create(&pool, 0, work, 0); return exports; }`;
    execFileSync('cc', ['-shared', '-fPIC', '-pthread', '-o', addon, writeFile('pool.c', source)]);
    const loads = whenTold(`createRequire(import.meta.url)('${addon}');`);
    const { board, run } = await startAll(
      section(
        'processors',
        'model',
        `import { createRequire } from 'node:module'; ${FILES} ${ECHO} ${loads.source}`,
      ) + section('modules', 'user', QUIET),
    );
    loads.trigger();
    await restarted(board, 'model');
    await restarted(board, 'user');
    expect(await run.stop()).toBe(0);
    expect(await board.payloads('module_fault')).toEqual([
      { module: 'model', during: 'run', message: 'its process was ended by SIGSEGV' },
    ]);
  },
);

test('if their process never starts, a critical module is given up', async () => {
  const preload = writeFile('fails.cjs', `if (process.argv[1].endsWith('hosting/main.js')) process.exit(9);`);
  const run = new Board().launch(['--simulate'], section('modules', 'm', QUIET, 'critical = true'), {
    env: { NODE_OPTIONS: `--require ${preload}` },
  });
  expect(await run.exited).toBe(1);
  expect(run.logged('module.gave_up')[0].msg).toContain('its process exited with code 9 at each start');
});

test("a pause of their process is no module's hang, and the process ends with the companion", async () => {
  const { board, run, hostPid } = await startAll(section('modules', 'm', QUIET, 'hang_timeout_s = 2'));
  const uptimeS = async () => (await board.status()).uptime_s;
  process.kill(hostPid, 'SIGSTOP');
  const pausedAtS = await uptimeS();
  await waitFor(async () => (await uptimeS()) > pausedAtS + 4);
  process.kill(hostPid, 'SIGCONT');
  await waitFor(async () => (await uptimeS()) > pausedAtS + 6);
  expect(run.logged('module.failed')).toEqual([]);
  await run.stop('SIGKILL');
  await waitFor(() => !isAlive(hostPid));
});

systemTest(
  'a module that takes all memory in one loop is ended before the kernel would kill a larger worker',
  ['root', 'a memory cgroup and /dev/kmsg'],
  async () => {
    const procs = limitMemory(2 ** 31);
    const holds = 'const kept = Buffer.alloc(1.2e9, 1); console.log("full"); setInterval(() => kept, 1000);';
    const { source, trigger } = whenTold('for (const kept = []; ; ) kept.push(Buffer.alloc(1e6, 1));');
    const { board, run } = await startAll(
      section('modules', 'leaks', `${PRELUDE} export function start() { ${source} }`) +
        section('modules', 'bystander', QUIET) +
        worker('large', [process.execPath, '-e', holds], 'handshake = false'),
      { under: ['sh', '-c', `echo $$ > ${procs}; exec "$@"`, 'sh'] },
    );
    await run.waitForLog('worker.output');
    const pids = async () => (await board.status()).workers.map(({ pid }) => pid);
    const before = await pids();
    trigger();
    expect((await board.hosted('leaks', 'given_up')).reason).toContain('ran out of memory');
    await restarted(board, 'bystander');
    expect(await pids()).toEqual(before);
    expect(readFileSync(procs, 'latin1')).toContain(`${before[0]}\n`);
    expect(await run.stop()).toBe(0);
  },
);
