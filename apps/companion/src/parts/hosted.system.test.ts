import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board, companion, section, worker, writeFile } from '../cli.fixture.js';

const processor = (onStart, process = 'entries.forEach((entry) => entry.resolve(1))') =>
  `import { appendFileSync, existsSync } from 'node:fs'; import { setTimeout as sleep } from 'node:timers/promises';
  export const id = 'p'; export async function onStart() { ${onStart} } export function process(entries) { ${process} }`;
const untilFile = (path) => `while (!existsSync(${JSON.stringify(path)})) await sleep(20);`;
/** It catches nothing, and would pile up calls if they only waited. */
const INFERS_ON_A_TIMER = `export function start({ runtime, logger, signal }) {
  setInterval(async () => signal.aborted || logger.info('inferred', String(await runtime('model').infer(1))), 500);
}`;
const thermalSource = (sample) =>
  `[inference]\nthermal_source_module = "${writeFile('source.mjs', `export const openThermalSource = () => ({ sample() { ${sample}; return { cpu_temp_c: 50, gpu_temp_c: null, measured_clock_mhz: null, throttled: false }; } });`)}"\n`;
const faultsOf = async (board) =>
  (await board.payloads('module_fault')).map(({ module, message }) => `${module}: ${message}`);

test('a module is restarted until it fails too often in a row, and a stable stretch clears the count', async () => {
  const throwsAfter = (ms) =>
    `export const start = () => void setTimeout(() => { throw new Error('lost'); }, ${ms});`;
  const board = new Board();
  const run = await board.start(
    ['--simulate', '--http', '127.0.0.1:0'],
    section('modules', 'hopeless', throwsAfter(0), 'restart = "on_failure"\nmax_restarts = 2') +
      section(
        'modules',
        'flaky',
        throwsAfter(300),
        'restart = "on_failure"\nmax_restarts = 1\nstable_after_s = 0.2',
      ) +
      section('modules', 'done', 'export const start = () => process.exit(0);', 'restart = "on_failure"') +
      section(
        'modules',
        'again',
        'export const start = () => process.exit(0);',
        'restart = "always"\nmax_restarts = 1',
      ),
  );
  const reason = 'lost, and its 2 restarts are used up';
  expect(await board.hosted('hopeless', 'given_up')).toMatchObject({ restarts: 2, reason });
  await waitFor(() =>
    run.logged('module.restarted').some(({ kv }) => kv.module === 'flaky' && kv.restarts === 3),
  );
  expect((await board.hosted('done', 'given_up')).restarts).toBe(0);
  expect((await board.hosted('again', 'given_up')).restarts).toBe(1);
  const metrics = await (await fetch(`${run.logged('companion.ready')[0].kv.http_url}/metrics`)).text();
  expect(metrics).toContain('companion_hosted_given_up{type="module",name="hopeless"} 1');
  expect(metrics).toContain('companion_hosted_given_up{type="module",name="flaky"} 0');
  expect((await companion(['status', '--runtime-dir', board.runtimeDir])).stdout).toContain(
    `hopeless has failed, and is given up: ${reason}`,
  );
  expect(await run.stop()).toBe(0);
  expect((await faultsOf(board)).filter((each) => each.startsWith('hopeless'))).toHaveLength(3);
});

test('a module that hangs is ended and restarted, once any native call has returned; a busy one is left alone', async () => {
  const fifo = JSON.stringify(join(tempDir(), 'fifo'));
  const stuck = `import { execFileSync } from 'node:child_process'; import { openSync } from 'node:fs';
    export function start() { execFileSync('mkfifo', [${fifo}]); openSync(${fifo}); }`;
  const block = (ms) =>
    `export const start = () => void setInterval(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ${ms}));`;
  const restart = 'restart = "on_failure"\nmax_restarts = 1\nhang_timeout_s = ';
  const board = new Board();
  const run = await board.start(
    ['--simulate'],
    section('modules', 'hangs', block('Infinity'), `${restart}2`) +
      section('modules', 'stuck', stuck, `${restart}2`) +
      section('modules', 'busy', block(1000), `${restart}4`),
  );
  expect(await board.hosted('hangs', 'given_up')).toMatchObject({
    restarts: 1,
    reason: expect.stringContaining('raise hang_timeout_s'),
  });
  expect((await board.hosted('stuck', 'waiting')).reason).toContain('native call');
  writeFileSync(JSON.parse(fifo), '');
  await waitFor(() => run.logged('module.restarted').some(({ kv }) => kv.module === 'stuck'));
  expect((await board.hosted('busy', 'running')).restarts).toBe(0);
});

test.each([
  ['worker', () => worker('it', ['false'], 'handshake = false\nmax_resets = 1\ncritical = true')],
  ['module', () => section('modules', 'it', 'export function start() { throw 1; }', 'critical = true')],
  ['processor', () => section('processors', 'it', processor('throw 1'), 'critical = true')],
  [
    'processor',
    () =>
      section(
        'processors',
        'it',
        processor('setTimeout(globalThis.process.exit, 200)'),
        'max_restarts = 1\ncritical = true',
      ),
  ],
  ['thermal', () => `${thermalSource('setTimeout(() => process.exit(), 100)')}critical = true`],
])(
  'a critical %s that is given up (%#) stops the run, which seals its flight and exits 1',
  async (type, config) => {
    const board = new Board();
    const run = board.launch(type === 'thermal' ? [] : ['--simulate'], config());
    expect(await run.exited).toBe(1);
    expect(run.logged('companion.critical_given_up')[0].kv.type).toEqual(type);
    expect(board.manifest()).toMatchObject({
      bundle_status: 'sealed',
      outcome: 'aborted',
      exit_reason: 'critical_given_up',
    });
  },
);

test('a stable stretch clears the count of the thermal thread too', async () => {
  const board = new Board();
  await board.start(
    [],
    `${thermalSource('setTimeout(() => process.exit(), 300)')}stable_after_s = 0.05\ncritical = true`,
  );
  await waitFor(async () => (await board.status()).hosted[0].restarts > 6, 40_000);
});

test('a slow processor delays only the module that uses it, which says what it waits for and loses no call', async () => {
  const loaded = join(tempDir(), 'loaded');
  const board = new Board();
  const run = await board.start(
    ['--simulate', '--http', '127.0.0.1:0'],
    section('processors', 'model', processor(untilFile(loaded))) +
      section('modules', 'user', INFERS_ON_A_TIMER, 'hang_timeout_s = 2') +
      section('modules', 'other', `export const start = ({ logger }) => logger.info('other_runs', '');`) +
      worker('camera', ['sleep', '1000'], 'handshake = false'),
  );
  await Promise.all(['other_runs', 'worker.executing'].map(run.waitForLog));
  expect(await run.waitForLog('module.waiting')).toMatchObject({
    level: 'WARN',
    kv: { module: 'user', waits_for: 'the processor model' },
  });
  expect(await (await fetch(`${run.logged('companion.ready')[0].kv.http_url}/metrics`)).text()).toContain(
    'companion_hosted_waiting{type="module",name="user",waits_for="the processor model"} 1',
  );
  writeFileSync(loaded, '');
  await waitFor(() => run.logged('inferred').length > 1);
  await board.hosted('user', 'running');
  expect(await run.stop()).toBe(0);
  expect(await faultsOf(board)).toEqual([]);
});

test('a timer that fell due while the processor loaded costs no call, and the cap still holds against a burst', async () => {
  const loaded = join(tempDir(), 'loaded');
  const echoes = processor(
    untilFile(loaded),
    'return sleep(700).then(() => entries.forEach((entry) => entry.resolve(entry.input.n)))',
  );
  const ticks = `const frame = { n: 0 };
  export const start = ({ runtime, logger }) => void setInterval(() => {
    frame.n++;
    runtime('timed').infer(frame).then((n) => logger.info('inferred', String(n)), ({ code }) => logger.info('inferred', code));
    frame.n += 100;
  }, 2000);`;
  const bursts = `export function start({ runtime, logger }) {
    for (const n of [1, 2]) runtime('burst').infer({ n }).catch(({ code }) => logger.info('refused', code));
  }`;
  const run = await new Board().start(
    ['--simulate'],
    ['timed', 'burst'].map((name) => section('processors', name, echoes)).join('') +
      section('modules', 'ticks', ticks) +
      section('modules', 'bursts', bursts),
  );
  await waitFor(() => run.logged('module.waiting').length === 2);
  writeFileSync(loaded, '');
  await waitFor(() => run.logged('inferred').length >= 3);
  const texts = (kind) => run.logged(kind).map(({ msg }) => msg);
  expect(texts('inferred').slice(0, 3)).toEqual(['1', '102', '203']);
  expect(texts('refused')).toEqual(['in_flight_cap']);
});

test('a stop while a module waits for its processor is no fault', async () => {
  const board = new Board();
  const run = await board.start(
    ['--simulate'],
    section('processors', 'model', processor('await sleep(60_000)')) +
      section('modules', 'user', `export const start = ({ runtime }) => runtime('model').infer(1);`),
  );
  await board.hosted('user', 'waiting');
  expect(await run.stop()).toBe(0);
  expect(await faultsOf(board)).toEqual([]);
});

test('a processor whose device is late is tried again, and a module does not use up its restarts while it reloads', async () => {
  const [tried, crashed, reloaded] = ['tried', 'crashed', 'reloaded'].map((name) => join(tempDir(), name));
  const once = (path, action) => `if (!existsSync("${path}")) { appendFileSync("${path}", ''); ${action} }`;
  const source = processor(
    `${once(tried, 'throw new Error("no GPU yet");')} if (existsSync("${crashed}")) ${untilFile(reloaded)}`,
    `${once(crashed, 'globalThis.process.exit(1);')} entries[0].resolve(1);`,
  );
  const board = new Board();
  const run = await board.start(
    ['--simulate'],
    section('processors', 'model', source) +
      section('modules', 'user', INFERS_ON_A_TIMER, 'restart = "on_failure"\nmax_restarts = 1'),
  );
  await run.waitForLog('module.waiting');
  expect(existsSync(crashed)).toBe(true);
  expect(run.logged('batch.start_retried').length).toBe(1);
  writeFileSync(reloaded, '');
  await run.waitForLog('inferred');
  expect((await board.hosted('user', 'running')).restarts).toBe(1);
});

test.each([
  [
    'one array',
    'const kept = []; const grow = () => { for (let n = 0; n < 200_000; n++) kept.push(n + 0.5); };',
  ],
  [
    'a map',
    'const kept = new Map(); const grow = () => { for (let n = 0; n < 10_000; n++) kept.set(kept.size, { n }); };',
  ],
])(
  'a module and a processor that leak into %s fault alone, and one that only makes garbage does not',
  async (_, leak) => {
    const churn =
      'let kept; export const start = () => void setInterval(() => (kept = new Array(2e6).fill(0.5)), 50);';
    const board = new Board();
    const run = await board.start(
      ['--simulate'],
      section('modules', 'leaks', `${leak} export const start = () => void setInterval(grow, 10);`) +
        section('processors', 'model', leak + processor('setInterval(grow, 10)'), 'max_restarts = 0') +
        section('modules', 'churns', churn),
      // The limits follow the heap's, so this stands for a small board.
      { env: { NODE_OPTIONS: '--max-old-space-size=256' } },
    );
    for (const name of ['leaks', 'model'])
      expect((await board.hosted(name, 'given_up')).reason).toContain('ran out of memory');
    await board.hosted('churns', 'running');
    expect(await run.stop()).toBe(0);
  },
);

test.each(['modules', 'processors'])(
  'a TypeScript file among the %s that Node cannot run needs compiling',
  async (table) => {
    const board = new Board();
    await board.start(
      ['--simulate'],
      `[[${table}]]\nname = "it"\npath = "${writeFile('it.mts', 'enum Mode { Fast }')}"`,
    );
    expect((await board.hosted('it', 'given_up')).reason).toContain('compile it to JavaScript');
  },
);

test('max_memory_bytes takes the place of the usual limits, up or down, and counts buffers', async () => {
  const holds = (what) => `const kept = ${what}; export const start = () => kept.length;`;
  const board = new Board();
  await board.start(
    ['--simulate'],
    section(
      'modules',
      'large',
      holds('Array.from({ length: 12 }, () => new Array(1e6).fill(0.5))'),
      'max_memory_bytes = 200_000_000',
    ) +
      section(
        'modules',
        'tight',
        `let kept; export const start = () => void setTimeout(() => (kept = Buffer.alloc(6e7)), 2000);`,
        'max_memory_bytes = 50_000_000',
      ),
    { env: { NODE_OPTIONS: '--max-old-space-size=256' } },
  );
  expect((await board.hosted('tight', 'given_up')).reason).toContain('raise max_memory_bytes');
  await board.hosted('large', 'running');
});
