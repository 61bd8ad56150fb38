import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  isAlive,
  mountExt4,
  REPOSITORY,
  systemTest,
  tempDir,
  TestProcess,
  waitFor,
} from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { BIN, Board, companion } from '../../cli.fixture.js';

const worker = (name, command, more = '') =>
  `[[workers]]\nname = "${name}"\ncommand = ${JSON.stringify(command)}\n${more}\n`;
const workersOf =
  (board) =>
  (...args) =>
    companion(['workers', ...args, '--runtime-dir', board.runtimeDir]);

systemTest(
  'the example worker is driven from the command line, follows the heat, and is in the flight',
  ['python3'],
  async () => {
    const board = new Board();
    const config =
      worker('odometry', ['python3', join(REPOSITORY, 'examples/odometry.py')], 'seed = 7') +
      worker('absent', ['no-such-program'], 'optional = true');
    const run = await board.start(['--simulate'], config);
    const workers = workersOf(board);
    await run.waitForLog('worker.executing');
    expect((await workers('list')).stdout).toMatch(/odometry +EXEC[^]*absent +not started/);
    const tail = new TestProcess(process.execPath, [
      BIN,
      'workers',
      'tail',
      'odometry',
      '--runtime-dir',
      board.runtimeDir,
    ]);
    expect((await workers('pause', 'odometry')).stdout).toMatch(/odometry is in PAUSE/);
    expect((await workers('resume', 'odometry', '--json')).lines()).toMatchObject([
      { state: 'EXEC', seed: 7 },
    ]);
    await waitFor(async () => (await board.payloads('vio.pose')).some(({ slowed }) => slowed), 40_000);
    expect(await workers('start', 'odometry')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('already has a run'),
    });
    expect(await workers('start', 'rm -rf')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('not a declared worker'),
    });
    const [cancelled] = (await workers('cancel', 'odometry', '--json')).lines();
    expect([cancelled.outcome, await tail.exited, tail.jsonLines().length]).toEqual([
      'cancelled',
      0,
      cancelled.steps,
    ]);
    expect(await run.stop()).toBe(0);

    expect((await board.payloads('worker.transition')).map(({ to }) => to).join(' ')).toBe(
      'INIT HSHK RDY EXEC PAUSE EXEC TERM',
    );
    expect(board.manifest().producers).toContainEqual({
      producer_id: 'odometry',
      recorded: cancelled.records,
      dropped: 0,
      refused: 0,
    });
    expect(await workers('list')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('No supervisor answers'),
    });
  },
);

test("nothing in a worker's group survives a SIGKILL of the companion, and the next start reconciles the run", async () => {
  const board = new Board();
  const pids = join(tempDir(), 'pids');
  const stubborn = worker(
    'w',
    ['sh', '-c', 'trap "" TERM; sleep 1000 & echo $$ $! > "$0"; wait', pids],
    'handshake = false',
  );
  const run = await board.start(['--simulate'], stubborn);
  const group = await waitFor(() => readFileSync(pids, 'utf8').match(/\d+/g)?.map(Number));
  await waitFor(async () => (await board.payloads('worker.transition')).length === 4);
  await run.stop('SIGKILL');
  await waitFor(() => !group.some(isAlive));

  await board.start(['--simulate'], `${stubborn}autostart = false`);
  expect((await workersOf(board)('list', '--json')).lines()).toMatchObject([
    [{ state: 'TERM', outcome: 'failed', reason: expect.stringContaining('in flight') }],
  ]);
});

systemTest(
  'a frozen run database starves and pauses the worker, and does not hold up the shutdown',
  ['root', 'python3', 'a loop device, mkfs.ext4 and fsfreeze'],
  async () => {
    const disk = mountExt4();
    const flood = worker(
      'w',
      ['python3', '-c', 'from flight_companion import Worker\nw = Worker()\nwhile w.running(): w.step(0)'],
      'starvation_pause_s = 0.5',
    );
    const run = await new Board().start(
      ['--simulate'],
      `[supervisor]\ndatabase = "${disk.dir}/runs.sqlite"\ncredits = 200\nmax_database_bytes = 4000000\n${flood}`,
    );
    await run.waitForLog('worker.executing');
    disk.freeze();
    await run.waitForLog('worker.paused');
    const startMs = performance.now();
    expect(await run.stop()).toBe(0);
    expect(performance.now() - startMs).toBeLessThan(10_000);
    expect(run.logged('worker.telemetry_unstored')[0].kv.count).toBeGreaterThanOrEqual(200);
  },
);
