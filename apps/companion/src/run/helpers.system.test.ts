import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isAlive, tempDir, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board, companion, range, section, worker, writeFile } from '../cli.fixture.js';

const SLEEPER = worker('navigation', ['sleep', '1000'], 'handshake = false');

/** Options for a run in whose thread of that name, or `main`, `inThread` runs a bug. */
function withBugs() {
  const dir = tempDir();
  const preload = writeFile(
    'bugs.cjs',
    `const fs = require('node:fs');
    const { isMainThread, workerData } = require('node:worker_threads');
    const isCompanion = isMainThread && process.argv.includes('run');
    const path = '${dir}/' + (isCompanion ? 'main' : workerData?.threadName);
    setInterval(() => {
      if (!fs.existsSync(path)) return;
      const bug = fs.readFileSync(path, 'utf8');
      fs.rmSync(path);
      eval(bug);
    }, 20).unref();`,
  );
  return {
    options: { env: { NODE_OPTIONS: `--require ${preload}` } },
    inThread: (name, bug = `throw new Error('a bug')`) =>
      renameSync(writeFile('bug', bug, dir), join(dir, name)),
  };
}

const helperOf = async (board, name) => (await board.status()).helpers.find((each) => each.name === name);
const runOf = async (board, name) => (await board.status()).workers.find((each) => each.worker === name);
const executing = (board, name) =>
  waitFor(async () => {
    const run = await runOf(board, name);
    return run.state === 'EXEC' && run;
  });

test('the status and the metrics list each helper that is in use, and count its restarts', async () => {
  const board = new Board();
  const config = `[mavlink]\nurl = "simulated"\n${section('modules', 'm', 'export function start() {}')}${SLEEPER}`;
  const run = await board.start(['--simulate', '--http', '127.0.0.1:0'], config);
  const { helpers } = await waitFor(async () => {
    const status = await board.status();
    return status.helpers.every(({ state }) => state === 'running') && status;
  });
  expect(
    helpers.map(({ name, type, pid }) => `${name} ${type}${pid && isAlive(pid) ? ' alive' : ''}`),
  ).toEqual([
    'recorder process alive',
    'thermal thread',
    'sysfs process alive',
    'vitals process alive',
    'autopilot process alive',
    'modules process alive',
    'workers thread',
    'guardian process alive',
    'database process alive',
  ]);
  process.kill((await helperOf(board, 'sysfs')).pid, 'SIGKILL');
  const metrics = async () => (await fetch(`${run.logged('companion.ready')[0].kv.http_url}/metrics`)).text();
  await waitFor(async () =>
    (await metrics()).includes('companion_helper_restarts_total{type="process",name="sysfs"} 1'),
  );
  expect(await metrics()).toContain('companion_helper_up{type="thread",name="workers"} 1');
  expect((await companion(['status', '--runtime-dir', board.runtimeDir])).stdout).toMatch(
    /guardian process +✓ running/,
  );
});

test.each([
  ['its guardian', () => undefined],
  ['no guardian', (guardian) => process.kill(guardian, 'SIGSTOP')],
])(
  'after an error in the supervisor, with %s, each worker comes back as it was, and never runs twice',
  async (_, spoil) => {
    const dir = tempDir();
    // It ignores its stop signal, and a second of it could not take the lock.
    const script = `trap '' TERM; exec 9>${dir}/lock; flock -n 9 || touch ${dir}/twice
    echo "$COMPANION_SEED $COMPANION_CHECKPOINT" >> ${dir}/starts
    echo '{"type":"checkpoint","ref":"map-7"}'; exec sleep 1000`;
    const { options, inThread } = withBugs();
    const board = new Board();
    const run = await board.start(
      ['--simulate'],
      worker('done', ['sh', '-c', `echo >> ${dir}/done`], 'handshake = false') +
        worker(
          'navigation',
          ['sh', '-c', script],
          'handshake = false\nafter = ["done"]\nstop_timeout_s = 0.1\ncritical = true',
        ) +
        worker('asked', ['sleep', '1000'], 'handshake = false\nautostart = false') +
        worker('once', ['sleep', '1000'], 'handshake = false\nrestart = "never"') +
        worker(
          'cancelled',
          ['sh', '-c', `trap 'touch ${dir}/told' TERM; while :; do sleep 0.1; done`],
          'handshake = false\nstop_timeout_s = 60',
        ),
      options,
    );
    await companion(['workers', 'start', 'asked', '--runtime-dir', board.runtimeDir]);
    void companion(['workers', 'cancel', 'cancelled', '--runtime-dir', board.runtimeDir]);
    await waitFor(() => existsSync(join(dir, 'told')));
    await waitFor(async () => (await runOf(board, 'navigation')).checkpoint);
    const { pid, seed } = await executing(board, 'navigation');
    const guardian = (await helperOf(board, 'guardian')).pid;
    spoil(guardian);
    inThread('workers');

    await run.waitForLog('worker.supervisor_failed');
    expect(await executing(board, 'navigation')).toMatchObject({ resets: 1 });
    await executing(board, 'asked');
    await waitFor(() => readFileSync(join(dir, 'starts'), 'utf8') === `${seed} \n${seed} map-7\n`);
    expect(existsSync(join(dir, 'twice'))).toBe(false);
    expect(readFileSync(join(dir, 'done'), 'utf8')).toBe('\n');
    expect(await runOf(board, 'cancelled')).toMatchObject({ outcome: 'cancelled', pid: null });
    expect(await runOf(board, 'once')).toMatchObject({ outcome: 'failed' });
    expect(await helperOf(board, 'guardian')).toMatchObject({ restarts: 1 });
    // Not even as zombies.
    await waitFor(() => [pid, guardian].every((each) => !existsSync(`/proc/${each}`)));
    expect(await run.stop()).toBe(0);
    expect(await board.payloads('worker.exit')).toContainEqual(
      expect.objectContaining({ worker: 'navigation', fault: 'its supervisor failed' }),
    );
  },
);

test('a supervisor that fails again and again leaves no descriptor open', async () => {
  const { options, inThread } = withBugs();
  const board = new Board();
  const run = await board.start(
    ['--simulate'],
    SLEEPER + worker('tty', ['sleep', '1000'], 'handshake = false\npty = true'),
    options,
  );
  const openOutputs = () =>
    execFileSync('ls', ['-l', `/proc/${run.child.pid}/fd`], { encoding: 'utf8' }).match(/pipe:|\/dev\/pt/g)
      .length;
  await executing(board, 'tty');
  const before = openOutputs();
  for (const resets of [1, 2]) {
    inThread('workers');
    await waitFor(async () => (await executing(board, 'tty')).resets === resets);
  }
  await waitFor(() => openOutputs() === before);
});

test('a worker outlasts a supervisor that is stuck in a native call, and still ends with the companion', async () => {
  const { options, inThread } = withBugs();
  const board = new Board();
  const run = await board.start(['--simulate'], SLEEPER, options);
  const { pid } = await executing(board, 'navigation');
  inThread('workers', `require('node:crypto').pbkdf2Sync('', '', 2e9, 64, 'sha512')`);
  await waitFor(() => run.logged('worker.supervisor_failed')[0], 40_000);
  const { uptime_s } = await board.status();
  await waitFor(async () => (await board.status()).uptime_s > uptime_s + 6);
  expect(await helperOf(board, 'workers')).toMatchObject({ state: 'waiting' });
  expect(isAlive(pid)).toBe(true);
  await run.stop();
  await waitFor(() => !isAlive(pid));
});

test.each([
  ['ends', 'process.exit(1)', 'link.monitor_failed'],
  ['blocks', 'for (;;);', 'link.monitor_silent'],
])(
  "after a probe that %s the link's thread, the mode is unknown, and then known again",
  async (_, fault, kind) => {
    const trigger = join(tempDir(), 'now');
    const probe = writeFile(
      'probe.mjs',
      `import { existsSync, rmSync } from 'node:fs';
    export const name = 'own';
    export function probe() {
      if (existsSync('${trigger}')) { rmSync('${trigger}'); ${fault} }
      return true;
    }`,
    );
    const board = new Board();
    const run = await board.start(
      ['--simulate'],
      `[link]\ntargets = []\nprobe_modules = ["${probe}"]\nonline_interval_s = 0.1\noffline_interval_s = 0.1\nprobe_timeout_s = 0.2\n`,
    );
    const isOnline = async () => (await board.status()).link.mode === 'online';
    await waitFor(isOnline);
    writeFileSync(trigger, '');
    await run.waitForLog(kind);
    await waitFor(isOnline);
    expect(await helperOf(board, 'link')).toMatchObject({ state: 'running', restarts: 1 });
    await run.stop();
    expect((await board.payloads('link.transition')).map(({ to }) => to)).toEqual([
      'online',
      'unknown',
      'online',
    ]);
  },
);

test('by default a recorder that stands still trips the alarm, costs no worker and no record, and is replaced', async () => {
  const board = new Board();
  const run = await board.start(['--simulate'], `[saturation]\ndeadline_s = 2\n${SLEEPER}`);
  const { pid } = await executing(board, 'navigation');
  process.kill(run.recorderPids()[0], 'SIGSTOP');
  board.publish(10);
  await run.waitForLog('conductor.saturation_escalation');
  await waitFor(() => run.logged('recorder.restarted')[0], 40_000);
  await board.synced();
  expect(await runOf(board, 'navigation')).toMatchObject({ pid, state: 'EXEC' });
  expect(await run.stop()).toBe(3);
  expect(board.manifest()).toMatchObject({ bundle_status: 'sealed', losses: [] });
  expect(await board.counts()).toEqual(range(10));
});

test('an error on the main thread ends a run only if nothing depends on it', async () => {
  const alone = withBugs();
  const lonely = await new Board().start(['--simulate'], '', alone.options);
  alone.inThread('main');
  expect(await lonely.exited).toBe(1);

  const { options, inThread } = withBugs();
  const board = new Board();
  const run = await board.start(['--simulate'], SLEEPER, options);
  const { pid } = await executing(board, 'navigation');
  inThread('main');
  await run.waitForLog('companion.internal_error');
  expect(await runOf(board, 'navigation')).toMatchObject({ pid, state: 'EXEC' });
  expect(await run.stop()).toBe(0);
  expect(board.manifest().exit_reason).toBe('SIGTERM');
});
