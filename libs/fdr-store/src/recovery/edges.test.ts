import { randomUUID } from 'node:crypto';
import { closeSync, mkdirSync, openSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { RingWatch } from '@flight-companion/fdr-client';
import { mountTmpfs, seededRandom, systemTest, tempDir, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { realDisk } from '../disk.js';
import { FakeDisk } from '../fake-disk.fixture.js';
import { readManifest } from '../flight/manifest-file.js';
import { readFlight, recoverFlight } from '../index.js';
import { accountedSeqs, range, recordsOf, Rig } from '../rig.fixture.js';
import { recoverOn } from './recover.js';

function poke(rig, offset, bytes) {
  const fd = openSync(join(rig.config.runtime_dir, 'p@0.ring'), 'r+');
  writeSync(fd, bytes, 0, bytes.byteLength, offset);
  closeSync(fd);
}

/** The real disk, whose next sync does what `state.onSync` says. */
function withSyncHook(state) {
  const create = (path) => {
    const file = realDisk.create(path);
    return { ...file, sync: () => (state.onSync?.(), file.sync()) };
  };
  return { ...realDisk, create };
}

const fail = (code) => {
  throw Object.assign(new Error(code), { code });
};

test('a start on a disk that deleting does not help costs one flight at most, and says so', () => {
  const disk = new FakeDisk(seededRandom(1));
  const rig = new Rig({ disk });
  for (let flight = 0; flight < 3; flight++) rig.start(randomUUID()).seal();
  Object.assign(disk, { create: () => fail('ENOSPC'), space: () => ({ freeBytes: 0, totalBytes: 1e9 }) });
  expect(() => rig.start(randomUUID())).toThrow('ENOSPC');
  expect(disk.list('/flights').filter((name) => name.startsWith('flight-'))).toHaveLength(2);
  expect(rig.reports).toMatchObject([{ level: 'WARN', kind: 'recorder.deleted' }]);
});

test('what retention deletes while writes fail is recorded by recovery, and is no loss', async () => {
  const disk = new FakeDisk(seededRandom(1));
  const rig = new Rig({ disk, config: { segment_max_age_s: 1, min_free_bytes: 1e6 } }).start();
  for (let segment = 0; segment < 3; segment++) rig.publish('p', 5).poll().poll(1000);
  const { create } = disk;
  rig.publish('p', 1).sync().poll(1000);
  Object.assign(disk, { create: () => fail('ENOSPC'), totalBytes: 1e5 });
  for (let step = 0; step < 6; step++) rig.publish('p', 1).poll(100);
  rig.kill();
  disk.create = create;
  expect(recoverOn(disk, rig.dir, {}).losses).toEqual([]);
  const rollovers = await recordsOf(disk.copyTo(rig.dir, tempDir()), { kinds: ['segment_rollover'] });
  expect(rollovers.length).toBeGreaterThan(1);
  expect(rollovers).toHaveLength(readManifest(disk, rig.dir).deleted_segments);
});

test('a large ring that an earlier flight has already recorded is no loss in this one', () => {
  const rig = new Rig().start();
  rig.client('p', { capacityBytes: 4 * 2 ** 20 });
  rig.publish('p', 80_000).seal();
  rig.start(randomUUID()).poll(10).poll(10).kill();
  expect(recoverFlight(rig.dir).losses).toEqual([]);
});

test('a ring that recovery cannot read is reported as a loss', () => {
  const rig = new Rig().start().sync().kill().publish('p', 5);
  poke(rig, 30, Buffer.from('noise'));
  expect(recoverFlight(rig.dir)).toMatchObject({ result: 'lossy', losses: [{ cause: 'damaged_ring' }] });
});

test('wherever recovery is interrupted, it reports the same overrun', () => {
  for (let changes = 0; changes < 25; changes++) {
    const disk = new FakeDisk(seededRandom(changes));
    const rig = new Rig({ disk }).start().sync().kill();
    rig.client('p', { capacityBytes: 1024, overflow: 'drop_newest' });
    rig.publish('p', 100);
    disk.changesLeft = changes;
    try {
      recoverOn(disk, rig.dir, {});
    } catch (error) {
      expect(error.code).toBe('EPOWER');
    }
    disk.restart();
    expect(recoverOn(disk, rig.dir, {}).losses).toMatchObject([{ cause: 'ring_overrun', records: 75 }]);
  }
});

test('a flight that is sealed while a restarted recorder waits for its lock is left alone', () => {
  const disk = new FakeDisk(seededRandom(1));
  const rig = new Rig({ disk }).start().sync().kill();
  const first = rig.dir;
  const tryLock = disk.tryLock.bind(disk);
  disk.tryLock = (dir) => {
    if (dir !== first) return tryLock(dir);
    disk.tryLock = tryLock;
    recoverOn(disk, first, {});
    return tryLock(dir);
  };
  writeFileSync(join(rig.config.runtime_dir, 'active-flight.json'), '');
  rig.start().seal();
  expect([readManifest(disk, first).outcome, rig.manifest.flight_number]).toEqual(['crashed', 2]);
});

test('a bad field in an idle ring neither trips nor blinds the monitor', () => {
  const rig = new Rig().start().publish('p', 1).sync();
  poke(rig, 296, Float64Array.of(1e-300));
  poke(rig, 408, Float64Array.of(1e300));
  expect(new RingWatch(rig.config.runtime_dir).read()).toMatchObject({
    bridges: [{ blockedSinceNs: null }],
    writer: { lastAcceptNs: null },
  });
});

test('a follower that saw a chunk whose sync then failed does not get its records twice', async () => {
  const state = {};
  const rig = new Rig({
    disk: withSyncHook(state),
    flightsDir: tempDir(),
    config: { segment_max_bytes: 40_000 },
  })
    .start()
    .sync();
  const seen = [];
  const following = (async () => {
    for await (const record of readFlight(rig.dir, { follow: true })) seen.push(record);
  })();
  rig.publish('p', 300).poll();
  await waitFor(() => seen.length > 100);
  state.onSync = () => fail('EIO');
  rig.poll(400);
  state.onSync = undefined;
  rig.sync();
  await waitFor(() => seen.some(({ kind }) => kind === 'recorder_fault'));
  rig.seal();
  await following;
  expect(accountedSeqs(seen, 'p')).toEqual(range(300));
});

systemTest(
  'with no room to copy the rings, the earlier flight still gets its records, once',
  ['root'],
  async () => {
    const state = {};
    const rings = join(mountTmpfs('500k'), 'rings');
    mkdirSync(rings);
    const rig = new Rig({ disk: withSyncHook(state), flightsDir: tempDir(), rings })
      .start()
      .sync()
      .publish('p', 100)
      .poll();
    const first = rig.dir;
    // Killed in the sync: the chunk is written, and the ring is not yet released.
    state.onSync = () => rig.recorder.close();
    rig.poll(400).kill();
    state.onSync = undefined;
    rig.publish('p', 10).start(randomUUID()).publish('p', 5).seal();
    expect(recoverFlight(first).losses).toEqual([]);
    expect([
      accountedSeqs(await recordsOf(first), 'p'),
      accountedSeqs(await recordsOf(rig.dir), 'p'),
    ]).toEqual([range(110), range(5, 110)]);
  },
);
