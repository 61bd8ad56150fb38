import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { FdrClient } from '@flight-companion/fdr-client';
import {
  isAlive,
  mountExt4,
  mountTmpfs,
  REPOSITORY,
  systemTest,
  tempCgroup,
  tempDir,
  TestProcess,
  waitFor,
} from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { BIN, Board, companion, range, worker } from '../../cli.fixture.js';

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

test('nothing that a worker started survives a SIGKILL of the companion, and the next start reconciles the run', async () => {
  const board = new Board();
  const pids = join(tempDir(), 'pids');
  const stubborn = worker(
    'w',
    [
      'sh',
      '-c',
      'trap "" TERM; sleep 1000 & echo $$ $! $(setsid sleep 1000 >/dev/null & echo $!) > "$0"; wait',
      pids,
    ],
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
    // It steps only once the disk is frozen, so that no write under way gives credit back.
    const frozen = join(tempDir(), 'frozen');
    const script = `import os, sys, time
from flight_companion import Worker
w = Worker()
while w.running(): w.step(0) if os.path.exists(sys.argv[1]) else time.sleep(0.01)`;
    const flood = worker('w', ['python3', '-c', script, frozen], 'starvation_pause_s = 0.5');
    const run = await new Board().start(
      ['--simulate'],
      `[supervisor]\ndatabase = "${disk.dir}/runs.sqlite"\ncredits = 200\nmax_database_bytes = 4000000\n${flood}`,
    );
    await run.waitForLog('worker.executing');
    disk.freeze();
    writeFileSync(frozen, '');
    await run.waitForLog('worker.paused');
    const startMs = performance.now();
    expect(await run.stop()).toBe(0);
    expect(performance.now() - startMs).toBeLessThan(10_000);
    expect(run.logged('worker.telemetry_unstored')[0].kv.count).toBeGreaterThanOrEqual(200);
  },
);

test('a stop_timeout_s beyond the usual shutdown is honoured, and what the worker records meanwhile is in the sealed flight', async () => {
  const board = new Board();
  const script = `trap 'sleep 10.5; echo "$0"; exit' INT; echo up >&2; while :; do sleep 0.1; done`;
  const record = '{"type":"record","kind":"video","payload":"closed"}';
  const config = worker(
    'video',
    ['sh', '-c', script, record],
    'handshake = false\nstop_signal = "SIGINT"\nstop_timeout_s = 60',
  );
  const run = await board.start(['--simulate'], config);
  await run.waitForLog('worker.output');
  expect([await run.stop(), board.manifest().outcome, await board.payloads('video')]).toEqual([
    0,
    'completed',
    ['closed'],
  ]);
});

systemTest(
  'in a delegated cgroup each worker has one of its own, which catches a child that nothing else ties to it',
  ['root', 'a writable cgroup2', 'setpriv and prlimit'],
  async () => {
    const { dir: cgroup, under } = tempCgroup();
    const file = join(tempDir(), 'pid');
    const hidden = `sleep 0.5; env -i prlimit --locks=5 setsid --fork sh -c 'echo $$ > "$0"; exec sleep 1000' "$0"; sleep 1000`;
    const board = new Board();
    const run = await board.start(
      ['--simulate'],
      worker('w', ['sh', '-c', hidden, file], 'handshake = false'),
      { under },
    );
    const pid = await waitFor(() => Number(readFileSync(file, 'utf8')));
    expect(readFileSync(`/proc/${pid}/cgroup`, 'utf8')).toContain('/worker-w-');
    await workersOf(board)('cancel', 'w');
    expect(isAlive(pid)).toBe(false);
    await waitFor(() => !readdirSync(cgroup).some((name) => name.startsWith('worker-')));
    await run.stop();
  },
);

const recording = (name) =>
  worker(
    name,
    ['sh', '-c', `while :; do echo '{"type":"record","kind":"k","payload":1}'; sleep 0.2; done`],
    'handshake = false',
  );

systemTest('16 workers record in 64 MB of runtime directory', ['root'], async () => {
  const board = new Board(tempDir(), mountTmpfs('64m'));
  const names = range(16).map((n) => `node${n}`);
  const run = await board.start(['--simulate'], names.map(recording).join(''));
  await waitFor(
    async () => (await board.status()).workers.filter(({ records }) => records > 0).length === 16,
  );
  board.publish(1);
  expect([await run.stop(), run.logged('worker.no_ring'), await board.counts()]).toEqual([0, [], [0]]);
  expect(
    board
      .manifest()
      .producers.filter(({ producer_id, recorded }) => names.includes(producer_id) && recorded > 0),
  ).toHaveLength(16);
});

test('a worker without a ring still runs, its records count as lost, and it gets a ring when there is one', async () => {
  const board = new Board();
  const squatter = FdrClient.open({ isProxy: true, producerId: 'unlucky', runtimeDir: board.runtimeDir });
  const run = await board.start(['--simulate'], recording('unlucky') + recording('lucky'));
  const runs = async () => (await board.status()).workers;
  await waitFor(async () => (await runs())[0].rejected > 0);
  squatter.close();
  const [unlucky, lucky] = await waitFor(async () => (await runs())[0].records > 0 && runs());
  await run.stop();
  const [{ records_lost }] = (await board.flights('report', 'latest', '--json')).lines();
  expect(records_lost).toEqual(unlucky.rejected);
  expect(unlucky.resets).toBe(0);
  expect(lucky.rejected).toBe(0);
  expect(run.logged('worker.no_ring').length).toBe(1);
});

test('a worker that needs the internet starts although one target is blocked for good', async () => {
  const server = createServer(({ url }, response) =>
    response.writeHead(url === '/blocked' ? 503 : 200).end(),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const targets = ['open', 'blocked'].map((path) => `http://127.0.0.1:${server.address().port}/${path}`);
  const board = new Board();
  const run = await board.start(
    ['--simulate'],
    `[link]\ntargets = ${JSON.stringify(targets)}\n${worker('w', ['sleep', '60'], 'handshake = false\nrequires = ["internet"]')}`,
  );
  await board.hosted('w', 'running');
  expect(run.logged('link.online')).toEqual([]);
});

test('a worker that fails the moment that the link drops, long before it is declared offline, uses up no reset', async () => {
  const outage = join(tempDir(), 'outage');
  const server = createServer((_, response) =>
    response.writeHead(existsSync(outage) ? 503 : 200).end(),
  ).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  const link = `[link]\ntargets = ["http://127.0.0.1:${server.address().port}"]\nonline_interval_s = 3600\nprobe_timeout_s = 20\n`;
  const script = 'until test -e "$0"; do sleep 0.02; done; exit 1';
  const board = new Board();
  await board.start(
    ['--simulate'],
    link +
      worker('w', ['sh', '-c', script, outage], 'handshake = false\nrequires = ["internet"]\nmax_resets = 0'),
  );
  await board.hosted('w', 'running');
  writeFileSync(outage, '');
  expect((await board.hosted('w', 'waiting')).reason).toBe('the capability internet');
  rmSync(outage);
  expect((await board.hosted('w', 'running')).restarts).toBe(1);
});
