import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { readFlight } from '@flight-companion/fdr-store';
import { REPOSITORY, tempDir, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board, companion, section, writeFile } from '../../cli.fixture.js';

const DOUBLE = `export const id = 'double'; export const process = (entries) => entries.forEach((entry) => entry.input < 0 ? entry.reject('negative') : entry.resolve(entry.input * 2));`;

test('the example tracks the circle in batches of three, and changes mode on the first frame after each flip', async () => {
  const board = new Board();
  const run = await board.start(['--simulate', '--config', join(REPOSITORY, 'examples/companion.toml')], '', {
    env: { COMPANION_INFERENCE_THERMAL_STALE_AFTER_S: '5' },
  });
  await run.waitForLog('c7.thermal.throttle_exited');
  expect(await run.stop()).toBe(0);
  const records = [];
  for await (const record of readFlight(board.dir())) records.push(record);
  const [entry, exit] = records.filter(({ kind }) => kind === 'c7.thermal_transition');
  const poses = records.filter(({ kind }) => kind === 'c4.pose');
  const firstAfter = ({ ts_mono_ns }) =>
    poses
      .filter((pose) => pose.ts_mono_ns > ts_mono_ns)
      .slice(0, 2)
      .map(({ payload }) => payload.covariance_mode);
  // The first pose may have read the state just before the flip, and been published just after it.
  expect(firstAfter(entry).at(-1)).toBe('jacobian');
  expect(
    poses.filter((pose) => pose.ts_mono_ns < entry.payload.measured_at_ns && pose.payload.degraded),
  ).toEqual([]);
  expect(firstAfter(exit).slice(1)).not.toContain('jacobian');

  const { frame, x_m } = poses.at(-1).payload;
  expect(x_m).toBeCloseTo(0.05 * Math.round(200 * Math.sin((2 * Math.PI * (frame + 1)) / 520)), 6);
  expect(new Set(poses.map(({ payload }) => payload.camera)).size).toBe(3);
  const metrics = (await board.payloads('batch.metrics')).at(-1);
  expect(metrics).toMatchObject({ completed: poses.length, pending: 0, max_batch_size: 3 });
});

test('modules that throw, exit, print or spin take nothing else down, and each is logged and recorded', async () => {
  const board = new Board();
  const config = [
    section('processors', 'double', DOUBLE),
    section('processors', 'ticks', DOUBLE, 'max_in_flight_per_feed = 100'),
    section(
      'processors',
      'broken',
      `export const id = 'b'; export const process = () => {}; export const onStart = () => { throw new Error('no weights'); };`,
    ),
    section('modules', 'at_start', `export function start() { throw new Error('at start'); }`),
    section(
      'modules',
      'later',
      `export function start() { setTimeout(() => Promise.reject(new Error('later')), 10); }`,
    ),
    section('modules', 'exits', `export function start() { process.exit(7); }`),
    section('modules', 'spins', `export function start() {} export function stop() { for (;;); }`),
    section(
      'modules',
      'spins_in_flight',
      `export function start({ logger }) { setTimeout(() => { logger.info('spinning', 'm'); for (;;); }); }`,
      'hang_timeout_s = 0',
    ),
    section(
      'modules',
      'good',
      `let context;
      export async function start(given) {
        context = given;
        console.log('hello');
        const codeOf = (promise) => promise.catch((error) => error.code);
        const runtime = context.runtime('double');
        const answers = [await runtime.infer(context.options.n), await codeOf(runtime.infer(-1)), await codeOf(context.runtime('broken').infer(1))];
        await Promise.all([runtime.infer(1), codeOf(runtime.infer(1))]);
        context.logger.warn('answers', 'm', { answers, available: runtime.thermalState().is_telemetry_available });
        const tick = async () => context.logger.info('tick', 'm', { answer: await context.runtime('ticks').infer(3) });
        setInterval(() => context.signal.aborted || tick(), 200);
      }
      export const stop = async () => context.logger.warn('stopping', 'm', { answer: await context.runtime('double').infer(2) });`,
      'options = { n = 21 }',
    ),
  ].join('');
  const run = await board.start(['--simulate'], `[inference]\nthermal_stale_after_s = 20\n${config}`);
  expect((await run.waitForLog('answers')).kv).toEqual({
    answers: [42, 'processing_failed', 'processing_failed'],
    available: true,
  });
  await waitFor(() => run.logged('module.failed').length === 3);
  await run.waitForLog('spinning');
  // Beside the dead modules and the spinning one, the good one infers, the recorder syncs and the status is served.
  const ticks = run.logged('tick').length;
  expect((await waitFor(() => run.logged('tick')[ticks + 1])).kv).toEqual({ answer: 6 });
  board.publish(3);
  await board.synced();
  const [status] = (await companion(['status', '--json', '--runtime-dir', board.runtimeDir])).lines();
  expect(status.thermal.is_telemetry_available).toBe(true);
  expect(status.modules.filter(({ state }) => state === 'failed').map(({ name }) => name)).toEqual([
    'at_start',
    'later',
    'exits',
    'broken',
  ]);
  const startMs = performance.now();
  expect(await run.stop()).toBe(0);
  expect(performance.now() - startMs).toBeLessThan(10_000);
  expect([board.manifest().outcome, await board.counts()]).toEqual(['completed', [0, 1, 2]]);

  expect(run.logged('module.output')).toMatchObject([{ component: 'good', msg: 'hello' }]);
  const faults = (await board.payloads('module_fault')).map(({ module, during }) => `${module} ${during}`);
  expect(faults.sort()).toEqual([
    'at_start start',
    'broken start',
    'exits run',
    'later run',
    'spins stop',
    'spins_in_flight stop',
  ]);
  const failures = run.logged('module.failed');
  expect(failures.map(({ msg }) => msg).sort()).toEqual([
    'The module at_start failed during start: at start',
    'The module exits failed during run: it ended its thread with exit code 7',
    'The module later failed during run: later',
    'The module spins failed during stop: it did not stop within 5 s, and is abandoned',
    'The module spins_in_flight failed during stop: it did not stop within 5 s, and is abandoned',
  ]);
  expect(await board.payloads('log')).toEqual(expect.arrayContaining(failures));
  expect(await board.payloads('log')).toContainEqual(
    expect.objectContaining({ kind: 'stopping', kv: { answer: 4 } }),
  );
  expect(await board.payloads('batch.health')).toMatchObject([
    { processor: 'double', event: 'in_flight_cap', count: 1 },
  ]);
});

test('stop() runs when a saturation trip ends the run', async () => {
  const board = new Board();
  const marker = join(tempDir(), 'stopped');
  const source = `import { writeFileSync } from 'node:fs'; export function start() {} export const stop = () => writeFileSync(${JSON.stringify(marker)}, '');`;
  const run = await board.start(
    ['--simulate'],
    `[saturation]\ndeadline_s = 3\non_trip = "shutdown"\n${section('modules', 'm', source)}`,
  );
  process.kill(run.recorderPids()[0], 'SIGSTOP');
  expect(await run.exited).toBe(3);
  expect(existsSync(marker)).toBe(true);
});

test('a module stuck in a native call does not keep the companion from exiting', async () => {
  const fifo = join(tempDir(), 'fifo');
  const source = `import { execFileSync } from 'node:child_process'; import { openSync } from 'node:fs';
    export function start() { execFileSync('mkfifo', [${JSON.stringify(fifo)}]); openSync(${JSON.stringify(fifo)}); }`;
  const board = new Board();
  const run = await board.start(['--simulate'], section('modules', 'm', source));
  await waitFor(() => existsSync(fifo));
  expect(await run.stop()).toBe(0);
  expect(board.manifest().outcome).toBe('completed');
});

test.each([
  ['[[modules]]\nname = "m"\npath = "absent.js"', /The file of m is missing: .*absent.js/],
  ['[[modules]]\nname = "companion"\npath = "c.toml"', /name companion is already taken/],
  ['[[workers]]\nname = "w"\ncommand = ["true"]\nafter = ["w"]', /cycle: w after w/],
  [
    '[[processors]]\nname = "p"\npath = "c.toml"\nqueue_capacity = 2',
    /processor p: queue_capacity: expected at least max_batch_size/,
  ],
])('%j is refused before a flight starts', async (text, message) => {
  for (const command of ['config', 'run']) {
    expect(
      await companion([command, '--config', writeFile('c.toml', text)], { cwd: tempDir() }),
    ).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
  }
});

test('the example in the docs runs as it stands, and survives a failed inference', async () => {
  const dir = tempDir();
  symlinkSync(join(REPOSITORY, 'node_modules'), join(dir, 'node_modules'));
  for (const [, text] of readFileSync(join(REPOSITORY, 'docs/modules.md'), 'utf8').matchAll(
    /```\w+\n([^]*?)```/g,
  ))
    writeFile(/^\/\/ (\S+)/.exec(text)?.[1] ?? 'companion.toml', text, dir);
  const model = readFileSync(join(dir, 'model.mjs'), 'utf8');
  writeFile(
    'model.mjs',
    model.replace('entry.resolve(', "entry.input.frame === 2 ? entry.reject('blurred') : $&"),
    dir,
  );
  const board = new Board();
  const run = await companion(
    ['run', '--simulate', '--duration', '2', '--config', 'companion.toml', ...board.folders],
    { cwd: dir },
  );
  expect(run.code).toBe(0);
  expect(run.lines().filter(({ level }) => level === 'ERROR')).toEqual([]);
  expect((await board.payloads('nav.pose')).slice(0, 3).map(({ x_m }) => x_m)).toEqual([0, 0.1, 3 * 0.1]);
});
