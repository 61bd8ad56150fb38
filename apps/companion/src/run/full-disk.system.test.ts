import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import {
  DiskImage,
  fillDisk,
  keepDiskFull,
  mountExt4,
  mountTmpfs,
  systemTest,
  tempDir,
  waitFor,
} from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board, noise, range, writeFile } from '../cli.fixture.js';

const EXT4 = 'a loop device, mkfs.ext4 and fsfreeze';
const CONTINUE = '[saturation]\non_trip = "continue"\ndeadline_s = 60\n';
const DISKS = [
  ['tmpfs', [], () => mountTmpfs('64m')],
  ['ext4', [EXT4], () => new DiskImage('ext4').mount()],
  ['exFAT', ['a loop device, exfatprogs and exfat-fuse'], () => new DiskImage('exfat').mount()],
];
const storedIn = ({ flightsDir }) => readdirSync(flightsDir).filter((name) => name.startsWith('flight-'));

for (const [name, needs, mount] of DISKS) {
  systemTest(
    `on ${name} that another program keeps full, the flight records on and seals`,
    ['root', ...needs],
    async () => {
      const disk = mount();
      const board = new Board(join(disk, 'flights'));
      const run = await board.start(['--simulate'], '[fdr]\nsegment_max_age_s = 1');
      await waitFor(() => statSync(join(board.flightsDir, '.reserve')).size > 3e6);
      await keepDiskFull(disk);
      for (let round = 0; round < 4; round++) {
        board.publish(200, noise);
        await board.synced();
      }
      await run.waitForLog('recorder.disk_full');
      await waitFor(async () => (await board.status()).recorder.reserve_left_bytes > 0);
      expect(await run.stop()).toBe(0);
      expect(run.logged('recorder.write_failed')).toEqual([]);
      expect([board.manifest().losses, await board.counts()]).toEqual([[], range(800)]);
      expect((await board.flights('verify')).code).toBe(0);
      expect(existsSync(join(board.flightsDir, '.reserve'))).toBe(false);
    },
  );
}

systemTest(
  'with the reserve used up, the monitor trips, the flight still seals, and the next one has the rest',
  ['root'],
  async () => {
    const board = new Board(mountTmpfs('8m'));
    const run = await board.start(['--simulate'], '[saturation]\ndeadline_s = 3');
    // More than the reserve, so that the seal has no room for a copy of this segment.
    board.publish(1200, noise);
    await board.synced();
    const free = await keepDiskFull(board.flightsDir);
    board.publish(2000, noise);
    expect(await run.exited).toBe(3);
    expect(run.logged('recorder.write_failed')[0].kv.errno).toBe('ENOSPC');
    expect(await board.sealed()).toMatchObject({
      outcome: 'crashed_but_sealed',
      losses: [{ cause: 'left_in_rings' }],
    });
    expect((await board.flights('verify', '1')).code).toBe(0);
    free();
    expect(await board.launch(['--simulate', '--duration', '0.5']).exited).toBe(0);
    expect([...(await board.counts(1)), ...(await board.counts(2))]).toEqual(range(3200));
  },
);

systemTest(
  'a disk that is full for longer than the reserve lasts, and then has room, loses nothing',
  ['root'],
  async () => {
    const board = new Board(mountTmpfs('8m'));
    const run = await board.start();
    const free = fillDisk(board.flightsDir);
    board.publish(2000, noise);
    await run.waitForLog('recorder.write_failed');
    free();
    await board.synced();
    expect(await run.stop()).toBe(0);
    expect(await board.counts()).toEqual(range(2000));
    expect(await board.payloads('recorder_fault')).toContainEqual({
      fault: 'write_failed',
      detail: expect.stringContaining('ENOSPC'),
    });
  },
);

systemTest(
  'a flight larger than its disk keeps its newest part, and never runs out of space',
  ['root'],
  async () => {
    const board = new Board(mountTmpfs('8m'));
    const run = await board.start();
    for (let megabytes = 0; megabytes < 16; megabytes += 0.5) {
      board.publish(1000, noise);
      await board.synced();
    }
    expect(await run.stop()).toBe(0);
    expect(run.logged('recorder.write_failed')).toEqual([]);
    const counts = await board.counts();
    expect(counts).toEqual(range(board.published).slice(counts[0]));
    expect((await board.payloads('segment_rollover')).length).toBeGreaterThan(0);
    expect((await board.flights('verify')).code).toBe(0);
  },
);

systemTest(
  'a start on a full disk deletes no flight within min_history_bytes, and beyond it an ordinary one before a crash',
  ['root'],
  async () => {
    const board = new Board(mountTmpfs('16m'));
    // The crash takes under half of the space, and so is spared.
    for (const [signal, records] of [
      ['SIGKILL', 200],
      ['SIGTERM', 300],
    ]) {
      const run = await board.start();
      board.publish(records, noise);
      await run.stop(signal);
      await board.sealed(storedIn(board).length);
    }
    fillDisk(board.flightsDir);
    const refused = board.launch();
    expect(await refused.exited).toBe(1);
    expect(refused.stderr).toEqual(expect.stringContaining('ENOSPC'));
    expect(storedIn(board).length).toBe(2);
    const run = await board.start(['--simulate'], '[fdr]\nmin_history_bytes = 100_000');
    expect(await run.stop()).toBe(0);
    expect(storedIn(board)).toEqual(['flight-000001', 'flight-000003']);
    expect(await board.payloads('segment_rollover', 3)).toMatchObject([{ flight_number: 2 }]);
  },
);

/** Each spoils a disk, and returns the flights folder with the function that repairs it. */
const SPOILERS = {
  full() {
    const disk = mountTmpfs('8m');
    return [disk, fillDisk(disk)];
  },
  'read-only'() {
    const disk = mountTmpfs('8m');
    execFileSync('mount', ['-o', 'remount,ro', disk]);
    return [disk, () => execFileSync('mount', ['-o', 'remount,rw', disk])];
  },
  missing() {
    const link = join(tempDir(), 'ssd');
    const target = join(tempDir(), 'later');
    symlinkSync(target, link);
    return [join(link, 'flights'), () => mkdirSync(target)];
  },
  hung() {
    const disk = mountExt4();
    disk.freeze();
    return [join(disk.dir, 'flights'), disk.thaw];
  },
};

for (const [state, spoil] of Object.entries(SPOILERS)) {
  systemTest(
    `by default, a ${state} disk at the start stops no module, and recording starts when it can`,
    ['root', EXT4],
    async () => {
      const [flightsDir, repair] = spoil();
      const board = new Board(flightsDir);
      const module = writeFile(
        'nav.mjs',
        'export const start = ({ logger }) => logger.warn("nav.up", "Up.");',
      );
      const run = await board.start(
        ['--simulate'],
        `[saturation]\ndeadline_s = 60\n[[modules]]\nname = "nav"\npath = "${module}"`,
      );
      await run.waitForLog('nav.up');
      board.publish(10);
      expect(run.logged('recorder.no_disk')).toMatchObject([{ level: 'ERROR' }]);
      expect((await board.status()).recorder).toMatchObject({ is_recording: false, flight_number: 0 });
      expect(board.client.stats().isRecording).toBe(false);
      repair();
      await board.synced();
      expect(await run.stop()).toBe(0);
      expect(await board.counts()).toEqual(range(10));
      expect((await board.payloads('log')).map(({ kind }) => kind)).toEqual(
        expect.arrayContaining(['recorder.no_disk', 'nav.up']),
      );
    },
  );
}

test('a run that never gets its disk says so, and exits 3', async () => {
  const run = await new Board(join(writeFile('a-file', ''), 'flights')).start(['--simulate'], CONTINUE);
  expect(await run.stop()).toBe(3);
  expect(run.logged('companion.stopped')).toMatchObject([
    { level: 'ERROR', msg: expect.stringMatching(/^Nothing was recorded: .*ENOTDIR/) },
  ]);
});

test('a kept flight is listed as kept, stays sealed, and outlasts the cap until it is released', async () => {
  const board = new Board();
  const fly = (config) => board.launch(['--simulate', '--duration', '0.5'], config).exited;
  for (const count of [200, 200]) {
    board.publish(count, noise);
    await fly();
  }
  const link = join(tempDir(), 'best');
  symlinkSync(board.dir(), link);
  expect((await board.flights('keep', link)).stdout).toContain('is kept');
  expect((await board.flights('list', '--json')).lines()[0].map(({ is_kept }) => is_kept)).toEqual([
    true,
    false,
  ]);
  expect((await board.flights('verify', '1')).code).toBe(0);
  await fly('[fdr]\nmax_total_bytes = 100_000');
  expect(storedIn(board)).toEqual(['flight-000001', 'flight-000003']);
  await board.flights('release', '1');
  await fly('[fdr]\nmax_total_bytes = 100_000');
  expect(storedIn(board)).not.toContain('flight-000001');
  expect(await board.flights('keep', '1')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no flight 1'),
  });
});
