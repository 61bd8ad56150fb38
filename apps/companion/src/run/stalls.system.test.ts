import { readFileSync } from 'node:fs';
import { FdrClient } from '@flight-companion/fdr-client';
import {
  isAlive,
  mountExt4,
  mountFaulty,
  systemTest,
  tempDir,
  waitFor,
} from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { Board, Count, noise, range, worker } from '../cli.fixture.js';

const DEADLINE = '[saturation]\ndeadline_s = 3\n';
const EXIT_WITHIN_MS = (3 + 1 + 10) * 1000;
const TRIPPED = { outcome: 'crashed_but_sealed', run_status: 'crashed', exit_reason: 'saturation_deadline' };

async function expectTrip(board, run) {
  const startMs = performance.now();
  board.publish(50, noise);
  expect(await run.exited).toBe(3);
  expect(performance.now() - startMs).toBeLessThan(EXIT_WITHIN_MS);
  const kinds = run.jsonLines().map(({ kind }) => kind);
  expect(kinds.slice(kinds.indexOf('conductor.saturation_escalation'))).toEqual(
    expect.arrayContaining(['c7.thermal.stopped', 'companion.stopped']),
  );
}

async function expectSealedWithTheTrip(board) {
  expect(await board.sealed()).toMatchObject(TRIPPED);
  expect(await board.payloads('saturation_deadline')).toMatchObject([
    { reason: 'writer_inbox_stalled', details: { deadline_s: 3 } },
  ]);
  expect(await board.counts()).toEqual(range(board.published));
  expect((await board.flights('verify', '1')).code).toBe(0);
}

test('a stopped recorder trips the monitor, and seals the flight with the trip when it runs again', async () => {
  const board = new Board();
  const run = await board.start(['--simulate'], DEADLINE);
  process.kill(run.recorderPids()[0], 'SIGSTOP');
  await expectTrip(board, run);
  process.kill(run.recorderPids()[0], 'SIGCONT');
  await expectSealedWithTheTrip(board);
});

test('if the stalled recorder never returns, the next start seals the flight with the trip', async () => {
  const board = new Board();
  const run = await board.start(['--simulate'], DEADLINE);
  process.kill(run.recorderPids()[0], 'SIGSTOP');
  await expectTrip(board, run);
  process.kill(run.recorderPids()[0], 'SIGKILL');
  expect(await board.launch(['--simulate', '--duration', '0.1']).exited).toBe(0);
  await expectSealedWithTheTrip(board);
  expect(await board.payloads('saturation_deadline', 2)).toEqual([]);
});

test('with on_trip = "continue", a blocked producer marks the flight, and recording carries on', async () => {
  const board = new Board();
  const run = await board.start(['--simulate'], `${DEADLINE}on_trip = "continue"\npoll_period_s = 5`);
  process.kill(run.recorderPids()[0], 'SIGSTOP');
  const camera = FdrClient.open({
    producerId: 'camera',
    runtimeDir: board.runtimeDir,
    capacityBytes: 1024,
    overflow: 'block',
  });
  onTestFinished(() => camera.close());
  const published = Promise.all(range(40).map((n) => camera.publishAsync(Count, { n })));
  expect((await run.waitForLog('conductor.saturation_escalation')).kv).toMatchObject({
    reason: 'worker_camera_outbound_saturated',
    resource_id: 'camera',
  });
  process.kill(run.recorderPids()[0], 'SIGCONT');
  await published;
  await waitFor(() => camera.stats().unsynced === 0);
  expect(run.logged('companion.stopping')).toEqual([]);
  expect(await run.stop()).toBe(3);
  expect([board.manifest(), await board.counts()]).toMatchObject([TRIPPED, range(40)]);
});

test('a recorder that crash-loops is not making progress', async () => {
  const board = new Board();
  const run = await board.start(['--simulate'], DEADLINE);
  const killed = new Set();
  const killer = setInterval(() => {
    for (const pid of run.recorderPids().filter((each) => !killed.has(each) && isAlive(each)))
      process.kill(pid, 'SIGKILL');
    run.recorderPids().forEach((pid) => killed.add(pid));
  }, 5);
  onTestFinished(() => clearInterval(killer));
  await run.waitForLog('conductor.saturation_escalation');
  clearInterval(killer);
  expect(await run.exited).toBe(3);
  expect(killed.size).toBeGreaterThan(2);
});

systemTest(
  'on a frozen filesystem the companion exits in time, and the thaw seals the flight',
  ['root', 'a loop device, mkfs.ext4 and fsfreeze'],
  async () => {
    const disk = mountExt4();
    const board = new Board(`${disk.dir}/flights`);
    const run = await board.start(['--simulate'], DEADLINE);
    disk.freeze();
    await expectTrip(board, run);
    expect(isAlive(run.recorderPids()[0])).toBe(true);
    disk.thaw();
    await expectSealedWithTheTrip(board);
  },
);

systemTest(
  'by default a worker outlasts a long freeze of the disk, in which the waiting recorder is left alone',
  ['root', 'a loop device, mkfs.ext4 and fsfreeze'],
  async () => {
    const disk = mountExt4();
    const board = new Board(`${disk.dir}/flights`);
    const run = await board.start(
      ['--simulate'],
      worker('navigation', ['sleep', '1000'], 'handshake = false'),
    );
    const { pid } = (await board.status()).workers[0];
    disk.freeze();
    board.publish(50, noise);
    await run.waitForLog('conductor.saturation_escalation');
    // Past the limit on its silence.
    await waitFor(async () => (await board.status()).recorder.report_age_s > 22, 40_000);
    disk.thaw();
    await board.synced();
    expect(await board.status()).toMatchObject({
      workers: [{ pid, state: 'EXEC' }],
      recorder: { restarts: 0 },
    });
    expect(await run.stop()).toBe(3);
    expect(await board.counts()).toEqual(range(50));
  },
);

for (const op of ['write', 'fsync']) {
  systemTest(
    `EIO on ${op} leads to a new segment, with no loss and no duplicate`,
    ['root', 'FUSE and python3-fusepy'],
    async () => {
      const disk = await mountFaulty(tempDir());
      const board = new Board(disk.dir);
      const run = await board.start();
      board.publish(100);
      await board.synced();
      disk.setFaults(
        ...[op, 'truncate'].map((each) => ({ op: each, path: 'segment-000000.mcap', result: 'EIO' })),
      );
      board.publish(100);
      await board.synced();
      disk.setFaults();
      expect(await run.stop()).toBe(0);
      expect(await board.counts()).toEqual(range(200));
      expect(board.manifest()).toMatchObject({ segments: { length: 2 }, losses: [] });
      expect((await board.flights('verify')).code).toBe(0);
    },
  );
}

systemTest(
  'a stop request is obeyed while the disk hangs at the start',
  ['root', 'a loop device, mkfs.ext4 and fsfreeze'],
  async () => {
    const disk = mountExt4();
    disk.freeze();
    const run = new Board(`${disk.dir}/flights`).launch();
    await waitFor(() => readFileSync(`/proc/${run.child.pid}/task/${run.child.pid}/children`, 'latin1'));
    const startMs = performance.now();
    expect(await run.stop()).toBe(1);
    expect(run.stderr).toEqual(expect.stringContaining('was given up'));
    expect(performance.now() - startMs).toBeLessThan(10_000);
  },
);
