import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, renameSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import {
  DiskImage,
  mountTmpfs,
  removeTree,
  systemTest,
  tempDir,
  waitFor,
} from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { Board, noise, range } from '../cli.fixture.js';

const EXT4 = 'a loop device, mkfs.ext4 and fsfreeze';
const PATIENT = '[saturation]\ndeadline_s = 60\n';

async function flyingBoard(board = new Board(), config = PATIENT) {
  const run = await board.start(['--simulate'], config);
  board.publish(10);
  await board.synced();
  const recorder = () => run.recorderPids().at(-1);
  /** Does `mishap` while no recorder is looking, and has a new one take over. */
  const whileDown = async (mishap) => {
    // The companion has then heard of all that is synced.
    await waitFor(async () =>
      (await board.status()).recorder.producers.some(({ recorded }) => recorded === board.published),
    );
    process.kill(recorder(), 'SIGSTOP');
    await mishap();
    process.kill(recorder(), 'SIGKILL');
  };
  return { board, run, whileDown };
}

const WAYS = {
  'in flight': (_, mishap) => mishap(),
  'while the recorder is down': ({ whileDown }, mishap) => whileDown(mishap),
};

for (const [when, happen] of Object.entries(WAYS)) {
  test.each([
    ['the runtime directory is removed', ({ runtimeDir }) => removeTree(runtimeDir)],
    [
      'the runtime directory is moved away',
      ({ runtimeDir }) => renameSync(runtimeDir, join(tempDir('/dev/shm'), 'moved')),
    ],
    [
      'a ring is replaced by a copy',
      ({ runtimeDir }) => {
        cpSync(join(runtimeDir, 'p@0.ring'), join(runtimeDir, 'copy'));
        renameSync(join(runtimeDir, 'copy'), join(runtimeDir, 'p@0.ring'));
      },
    ],
    ['the manifest is removed', (board) => removeTree(join(board.dir(), 'manifest.json'))],
    ['a ring is removed', ({ runtimeDir }) => removeTree(join(runtimeDir, 'p@0.ring'))],
  ])(`when %s ${when}, nothing is lost, and new producers and the status work`, async (_, mishap) => {
    const flying = await flyingBoard();
    const { board, run } = flying;
    await happen(flying, () => {
      board.publish(10);
      mishap(board);
    });
    board.publish(10);
    await board.synced();
    await waitFor(
      async () => (await board.status())?.recorder.is_recording && board.client.stats().isRecording,
    );
    await board.producer('fdr.publish(Count, { n: 30 })').exited;
    expect([await run.stop(), board.manifest().losses, await board.counts()]).toEqual([0, [], range(31)]);
  });

  test.each([
    ['removed', (path) => removeTree(path)],
    ['emptied', (path) => truncateSync(path, 0)],
  ])(
    `when the open segment is %s ${when}, recording goes on, and the loss is in the manifest and the exit code`,
    async (_, mishap) => {
      const flying = await flyingBoard();
      const { board, run } = flying;
      await happen(flying, () => mishap(join(board.dir(), 'segment-000000.mcap')));
      board.publish(10);
      await board.synced();
      const code = await run.stop();
      const counts = await board.counts();
      expect(code).toBe(3);
      expect(counts.slice(-10)).toEqual(range(20).slice(10));
      expect(new Set(counts).size).toEqual(counts.length);
      expect(board.manifest().losses).toMatchObject([
        { detail: expect.stringContaining('segment-000000.mcap') },
      ]);
      expect((await board.flights('report', '1', '--json')).lines()[0].is_loss_known).toBe(false);
    },
  );

  test(`when the flights folder is removed ${when}, a new flight goes on, and says what it lacks`, async () => {
    const flying = await flyingBoard();
    const { board, run } = flying;
    await happen(flying, () => removeTree(board.flightsDir));
    board.publish(10);
    await board.synced();
    expect(await run.stop()).toBe(3);
    expect(await board.counts(2)).toEqual(range(20).slice(10));
    expect(board.manifest(2).losses).toMatchObject([
      { cause: 'missing_flight', detail: expect.stringContaining('began as flight 1') },
    ]);
    expect((await board.flights('list')).stdout).toContain('sealed with losses');
  });

  systemTest(
    `when the disk is unmounted ${when}, nothing goes into the mount point, and the flight goes on when it is back`,
    ['root', EXT4],
    async () => {
      const image = new DiskImage('ext4');
      const mountPoint = image.mount();
      const flying = await flyingBoard(new Board(join(mountPoint, 'flights')));
      const { board, run } = flying;
      await happen(flying, () => execFileSync('umount', ['--lazy', mountPoint]));
      board.publish(10);
      expect((await run.waitForLog('recorder.no_disk')).msg).toContain(`is not mounted at ${mountPoint}`);
      expect(readdirSync(mountPoint)).toEqual([]);
      expect(board.client.stats().isRecording).toBe(false);
      image.snapshot().mount(mountPoint);
      await board.synced();
      expect([await run.stop(), board.manifest().losses, await board.counts()]).toEqual([0, [], range(20)]);
    },
  );
}

test('a ring that vanishes with its producer, while nothing has it open, is a loss', async () => {
  const { board, run, whileDown } = await flyingBoard();
  await whileDown(async () => {
    // The monitor keeps a ring that has unsynced records, and lets go of this one.
    board.client.close();
    removeTree(join(board.runtimeDir, 'p@0.ring'));
    await waitFor(
      () =>
        !execFileSync('ls', ['-l', `/proc/${run.child.pid}/fd`], { encoding: 'utf8' }).includes('p@0.ring'),
    );
  });
  await waitFor(async () => (await board.status()).recorder.losses.length > 0);
  expect([await run.stop(), board.manifest().losses]).toMatchObject([3, [{ cause: 'missing_ring' }]]);
});

test('a ring that is ruined before any recorder has read it is a loss', async () => {
  const { board, run, whileDown } = await flyingBoard();
  await whileDown(async () => {
    await board.producer('fdr.publish(Count, { n: 0 })').exited;
    truncateSync(join(board.runtimeDir, 'other@0.ring'), 0);
  });
  await run.waitForLog('recorder.ring_damaged');
  expect([await run.stop(), board.manifest().losses]).toMatchObject([3, [{ cause: 'damaged_ring' }]]);
});

test('rings that were moved away are still read when the flight has to start anew', async () => {
  const { board, run } = await flyingBoard();
  renameSync(board.runtimeDir, join(tempDir('/dev/shm'), 'moved'));
  await run.waitForLog('recorder.runtime_dir_lost');
  removeTree(board.flightsDir);
  board.publish(10);
  await board.synced();
  expect(await run.stop()).toBe(3);
  expect(await board.counts(2)).toEqual(range(20).slice(10));
});

test('when all is killed after a ring was removed, recovery still takes what that ring holds', async () => {
  const { board, run, whileDown } = await flyingBoard();
  await whileDown(async () => {
    removeTree(join(board.runtimeDir, 'p@0.ring'));
    board.publish(10);
    await run.stop('SIGKILL');
  });
  expect(await board.launch(['--simulate', '--duration', '0.5']).exited).toBe(0);
  expect([board.manifest().losses, await board.counts(), await board.counts(2)]).toEqual([[], range(20), []]);
});

systemTest(
  'a run that waits for its disk keeps its records out of the flight that crashed, and waits through a logout',
  ['root'],
  async () => {
    const disk = mountTmpfs('16m');
    const mountPoint = tempDir();
    const mount = () => execFileSync('mount', ['--bind', disk, mountPoint]);
    onTestFinished(() => void spawnSync('umount', ['--lazy', mountPoint]));
    mount();
    const { board, run: crashed, whileDown } = await flyingBoard(new Board(join(mountPoint, 'flights')));
    await whileDown(() => {
      board.publish(5);
      return crashed.stop('SIGKILL');
    });
    execFileSync('umount', ['--lazy', mountPoint]);
    const run = await board.start(['--simulate'], `${PATIENT}on_trip = "continue"`);
    board.publish(5);
    for (const name of ['recorder.lock', 'flights-disk.json']) removeTree(join(board.runtimeDir, name));
    await waitFor(() => existsSync(join(board.runtimeDir, 'flights-disk.json')));
    expect(readdirSync(mountPoint)).toEqual([]);
    mount();
    await run.waitForLog('recorder.recovered');
    expect(await run.stop()).toBe(0);
    expect(await board.counts(1)).toEqual(range(15));
    expect(await board.counts(2)).toEqual(range(20).slice(15));
  },
);

test('a producer whose ring was removed before the companion started is recorded', async () => {
  const board = new Board();
  board.publish(5);
  removeTree(board.runtimeDir);
  const run = await board.start();
  board.publish(5);
  await board.synced();
  expect(await run.stop()).toBe(0);
  expect(await board.counts()).toEqual(range(10));
});

test('a removed manifest is written again, and a removed earlier segment is told of in flight', async () => {
  const { board, run } = await flyingBoard(new Board(), '[fdr]\nsegment_max_age_s = 0.5');
  await waitFor(() => existsSync(join(board.dir(), 'segment-000001.mcap')));
  for (const name of ['manifest.json', 'segment-000000.mcap']) removeTree(join(board.dir(), name));
  await waitFor(() => run.logged('recorder.files_lost').length === 2);
  expect(board.manifest().bundle_status).toBe('open');
  expect([await run.stop(), board.manifest().losses]).toMatchObject([3, [{ cause: 'missing_segment' }]]);
});

systemTest(
  'another disk mounted in flight gets a new flight, and its own flight of that number is not touched',
  ['root'],
  async () => {
    const other = new Board(mountTmpfs('16m'));
    await other.launch(['--simulate', '--duration', '0.1']).exited;
    const { board, run } = await flyingBoard();
    execFileSync('mount', ['--bind', other.flightsDir, board.flightsDir]);
    onTestFinished(() => void execFileSync('umount', ['--lazy', board.flightsDir]));
    board.publish(10);
    await board.synced();
    expect(await run.stop()).toBe(3);
    expect(await board.counts(2)).toEqual(range(20).slice(10));
    expect((await board.flights('verify', '1')).code).toBe(0);
  },
);

systemTest(
  'a start in the bare mount point of the last flight is warned of, and under "continue" waits for the disk',
  ['root'],
  async () => {
    const mountPoint = mountTmpfs('16m');
    const board = new Board(join(mountPoint, 'flights'));
    await board.launch(['--simulate', '--duration', '0.1']).exited;
    execFileSync('umount', ['--lazy', mountPoint]);
    const waiting = board.launch(['--simulate', '--duration', '0.1'], '[saturation]\non_trip = "continue"');
    expect(await waiting.exited).toBe(3);
    expect(readdirSync(mountPoint)).toEqual([]);
    const run = board.launch(['--simulate', '--duration', '0.1']);
    expect([await run.exited, run.logged('recorder.disk_not_mounted')]).toMatchObject([
      0,
      [{ level: 'WARN' }],
    ]);
  },
);

for (const [type, need] of [
  ['ext4', EXT4],
  ['exfat', 'a loop device, exfatprogs and exfat-fuse'],
]) {
  systemTest(
    `after a power cut on ${type}, all that was synced is in the flight, once`,
    ['root', need],
    async () => {
      const image = new DiskImage(type);
      const board = new Board(join(image.mount(), 'flights'));
      const run = await board.start(['--simulate'], `${PATIENT}[fdr]\nsegment_max_age_s = 0.7`);
      const [recorder] = run.recorderPids();
      const timer = setInterval(() => board.publish(5, noise), 5);
      onTestFinished(() => clearInterval(timer));
      const cuts = [];
      for (const after of [1, 700, 1500, 2400]) {
        const synced = await waitFor(() => {
          const count = board.published - (board.client?.stats().unsynced ?? 0);
          return count >= after && count;
        });
        // Copying takes time, which a power cut does not.
        process.kill(recorder, 'SIGSTOP');
        cuts.push([synced, image.snapshot()]);
        process.kill(recorder, 'SIGCONT');
      }
      clearInterval(timer);
      await run.stop();
      removeTree(board.runtimeDir);
      for (const [synced, snapshot] of cuts) {
        const after = new Board(join(snapshot.mount(), 'flights'));
        expect((await after.flights('recover')).code).toBe(3);
        expect(after.manifest().losses.map(({ cause }) => cause)).toContain('unsynced_tail');
        expect((await after.flights('verify')).code).toBe(0);
        const counts = await after.counts();
        expect(counts).toEqual(range(Math.max(synced, counts.length)));
      }
    },
  );
}
