import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { compileValidator, LogRecord } from '@flight-companion/contracts';
import { isAlive, memoryLogger, tempDir, TestProcess } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { BIN, Board, range } from '../cli.fixture.js';
import { ShutdownSequence } from './shutdown.js';

test('a simulated flight, stopped by Ctrl-C after a throttle episode, is sealed with its entry and exit', async () => {
  const board = new Board();
  const run = await board.start(['--simulate'], '[inference]\nthermal_stale_after_s = 5', { detached: true });
  await run.waitForLog('c7.thermal.throttle_exited');
  // As a terminal does: to the whole process group.
  process.kill(-run.child.pid, 'SIGINT');
  expect(await run.exited).toBe(0);

  for (const line of run.jsonLines()) expect(compileValidator(LogRecord).explain(line)).toBeUndefined();
  expect(run.stderr).toMatch(new RegExp(`The sealed flight is in ${board.dir()}[^]*flights verify`));
  execFileSync('sha256sum', ['--quiet', '-c', 'manifest.sha256'], { cwd: board.dir() });
  expect(board.manifest()).toMatchObject({
    run_status: 'completed',
    bundle_status: 'sealed',
    outcome: 'completed',
    exit_reason: 'SIGINT',
  });
  expect(await board.payloads('flight_header')).toMatchObject([{ simulated: true }]);
  const transitions = (await board.flights('export', 'latest', '--kind', 'c7.thermal_transition')).lines();
  expect(transitions).toMatchObject(
    [true, false].map((new_state) => ({ producer_id: 'c7_inference.thermal', payload: { new_state } })),
  );
  expect(await board.payloads('log')).toContainEqual(run.logged('c7.thermal.throttle_entered')[0]);
  expect(isAlive(run.recorderPids()[0])).toBe(false);
});

test('SIGTERM to every process at once still seals the flight, with the last record in it', async () => {
  const board = new Board();
  const run = await board.start();
  process.kill(run.recorderPids()[0], 'SIGTERM');
  board.publish(100);
  expect(await run.stop()).toBe(0);
  expect([board.manifest().outcome, await board.counts()]).toEqual(['completed', range(100)]);
});

test('with no sensors the flight goes on with a WARN, or is aborted if the config says so', async () => {
  const board = new Board();
  const args = ['--sysfs-root', tempDir(), '--duration', '0.2'];
  expect(await board.launch(args).exited).toBe(0);
  expect(await board.payloads('log')).toMatchObject([{ level: 'WARN', kind: 'c7.thermal.unavailable' }]);
  expect(await board.launch(args, '[inference]\non_telemetry_unavailable = "abort"').exited).toBe(1);
  expect([board.manifest(1), board.manifest(2)]).toMatchObject([
    { outcome: 'completed', exit_reason: 'duration' },
    { outcome: 'aborted', bundle_status: 'sealed', exit_reason: 'telemetry_unavailable' },
  ]);
});

test('a second recorder on the same flights folder, or the same rings, is refused', async () => {
  const board = new Board();
  const run = await board.start();
  const sameRings = Object.assign(new Board(), {
    folders: ['--flights-dir', tempDir(), '--runtime-dir', board.runtimeDir],
  });
  for (const second of [new Board(board.flightsDir).launch(), sameRings.launch()]) {
    expect(await second.exited).toBe(1);
    expect(second.stderr).toEqual(expect.stringContaining('Another recorder is already using'));
  }
  expect(await run.stop()).toBe(0);
});

test('a flights folder that cannot be made is an error with its fix', async () => {
  const run = new Board('/proc/version/flights').launch();
  expect(await run.exited).toBe(1);
  expect(run.stderr).toEqual(expect.stringMatching(/Cannot start a flight in .*--flights-dir/));
});

test('a stdout that takes nothing holds up neither the flight nor the exit', async () => {
  const board = new Board();
  const fifo = join(tempDir(), 'stdout');
  execFileSync('mkfifo', [fifo]);
  // The pipe is held open and filled before the companion gets it.
  const script = 'exec 3<>"$0"; head -c 65536 /dev/zero >&3; exec "$@" >&3 2>&3';
  const run = new TestProcess('bash', [
    '-c',
    script,
    fifo,
    process.execPath,
    BIN,
    'run',
    '--simulate',
    '--duration',
    '0.5',
    ...board.folders,
  ]);
  expect(await run.exited).toBe(0);
  expect(board.manifest().bundle_status).toBe('sealed');
});

test('the default run opens no network socket', async () => {
  const run = await new Board().start(['--simulate', '--http', 'off']);
  const inodes = execFileSync(
    'ls',
    ['-l', `/proc/${run.child.pid}/fd`, `/proc/${run.recorderPids()[0]}/fd`],
    { encoding: 'utf8' },
  ).match(/(?<=socket:\[)\d+/g);
  const unixSockets = readFileSync('/proc/net/unix', 'utf8');
  expect(inodes.filter((inode) => !unixSockets.includes(` ${inode}`))).toEqual([]);
});

test('shutdown runs every step in reverse, past one that throws and one that hangs', async () => {
  const logger = memoryLogger();
  const shutdown = new ShutdownSequence(logger);
  const stopped = [];
  shutdown.add('first', 100, () => stopped.push('first'));
  shutdown.add('hangs', 60_000, () => {
    stopped.push('hangs');
    return new Promise(() => undefined);
  });
  shutdown.add('throws', 100, () => {
    stopped.push('throws');
    return JSON.parse('{');
  });
  await shutdown.run(performance.now() + 50);
  expect(stopped).toEqual(['throws', 'hangs', 'first']);
  expect(shutdown.hasStuckStep).toBe(true);
  expect(logger.lines.map(({ kind }) => kind)).toEqual(['companion.stop_failed', 'companion.stop_timed_out']);
});
