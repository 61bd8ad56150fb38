import { randomUUID } from 'node:crypto';
import { closeSync, openSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { RingWatch } from '@flight-companion/fdr-client';
import { seededRandom, tempDir, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { FakeDisk } from '../fake-disk.fixture.js';
import { readManifest } from '../flight/manifest-file.js';
import { readFlight, recoverFlight } from '../index.js';
import { accountedSeqs, range, recordsOf, RecorderFixture } from '../recorder.fixture.js';
import { recoverOn } from './recover.js';
import { withSyncHook } from './edges.fixture.js';

function poke(fixture, offset, bytes) {
  const fd = openSync(join(fixture.config.runtime_dir, 'p@0.ring'), 'r+');
  writeSync(fd, bytes, 0, bytes.byteLength, offset);
  closeSync(fd);
}

const fail = (code) => {
  throw Object.assign(new Error(code), { code });
};

test('what retention deletes while writes fail is recorded by recovery, and is no loss', async () => {
  const disk = new FakeDisk(seededRandom(1));
  let isFull = false;
  const fixture = new RecorderFixture({
    disk: { ...disk, create: (path) => (isFull ? fail('ENOSPC') : disk.create(path)) },
    config: { segment_max_age_s: 1, min_free_bytes: 1e6, min_history_bytes: 0 },
  }).start();
  for (let segment = 0; segment < 3; segment++) fixture.publish('p', 5).poll().poll(1000);
  fixture.publish('p', 1).sync().poll(1000);
  isFull = true;
  disk.totalBytes = 1e5;
  for (let step = 0; step < 6; step++) fixture.publish('p', 1).poll(100);
  fixture.kill();
  isFull = false;
  expect(recoverOn(disk, fixture.dir, {}).losses).toEqual([]);
  const rollovers = await recordsOf(disk.copyTo(fixture.dir, tempDir()), { kinds: ['segment_rollover'] });
  expect(rollovers.length).toBeGreaterThan(1);
  expect(rollovers).toHaveLength(readManifest(disk, fixture.dir).deleted_segments);
});

test('a large ring that an earlier flight has already recorded is no loss in this one', () => {
  const fixture = new RecorderFixture().start();
  fixture.client('p', { capacityBytes: 4 * 2 ** 20 });
  fixture.publish('p', 80_000).seal();
  fixture.start(randomUUID()).poll(10).poll(10).kill();
  expect(recoverFlight(fixture.dir).losses).toEqual([]);
});

test('a ring that recovery cannot read is reported as a loss, with its cause', () => {
  const fixture = new RecorderFixture().start().sync().kill().publish('p', 5);
  poke(fixture, 30, Buffer.from('noise'));
  expect(recoverFlight(fixture.dir)).toMatchObject({
    result: 'lossy',
    losses: [
      { cause: 'damaged_ring', detail: expect.stringContaining('p@0.ring: its header fails its CRC') },
    ],
  });
});

test('wherever recovery is interrupted, it reports the same overrun', () => {
  for (let changes = 0; changes < 25; changes++) {
    const disk = new FakeDisk(seededRandom(changes));
    const fixture = new RecorderFixture({ disk }).start().sync().kill();
    fixture.client('p', { capacityBytes: 1024, overflow: 'drop_newest' });
    fixture.publish('p', 100);
    disk.changesLeft = changes;
    try {
      recoverOn(disk, fixture.dir, {});
    } catch (error) {
      expect(error.code).toBe('EPOWER');
    }
    disk.restart();
    expect(recoverOn(disk, fixture.dir, {}).losses).toMatchObject([{ cause: 'ring_overrun', records: 75 }]);
  }
});

test('a flight that is sealed while a restarted recorder waits for its lock is left alone', () => {
  const disk = new FakeDisk(seededRandom(1));
  const fixture = new RecorderFixture({ disk }).start().sync().kill();
  const first = fixture.dir;
  const tryLock = disk.tryLock.bind(disk);
  disk.tryLock = (dir) => {
    if (dir !== first) return tryLock(dir);
    disk.tryLock = tryLock;
    recoverOn(disk, first, {});
    return tryLock(dir);
  };
  writeFileSync(join(fixture.config.runtime_dir, 'active-flight.json'), '');
  fixture.start().seal();
  expect(readManifest(disk, first).outcome).toBe('crashed');
  expect(fixture.manifest.flight_number).toBe(2);
});

test('a bad field in an idle ring neither trips nor blinds the monitor', () => {
  const fixture = new RecorderFixture().start().publish('p', 1).sync();
  poke(fixture, 296, Float64Array.of(1e-300));
  poke(fixture, 408, Float64Array.of(1e300));
  expect(new RingWatch(fixture.config.runtime_dir).read()).toMatchObject({
    bridges: [{ blockedSinceNs: null }],
    writer: { lastAcceptNs: null },
  });
});

test('a follower that saw a chunk whose sync then failed does not get its records twice', async () => {
  const state = {};
  const fixture = new RecorderFixture({
    disk: withSyncHook(state),
    flightsDir: tempDir(),
    config: { segment_max_bytes: 40_000 },
  })
    .start()
    .sync();
  const seen = [];
  const following = (async () => {
    for await (const record of readFlight(fixture.dir, { follow: true })) seen.push(record);
  })();
  fixture.publish('p', 300).poll();
  await waitFor(() => seen.length > 100);
  state.onSync = () => fail('EIO');
  fixture.poll(450);
  state.onSync = undefined;
  fixture.sync();
  await waitFor(() => seen.some(({ kind }) => kind === 'recorder_fault'));
  fixture.seal();
  await following;
  expect(accountedSeqs(seen, 'p')).toEqual(range(300));
});

test.each([
  ['resumes the flight', (fixture) => fixture.flightId, 0],
  ['starts another flight', () => randomUUID(), 100],
])(
  "after a kill between a release's cursor and its counters, a recorder that %s repeats and drops nothing",
  async (_, flightIdOf, firstSeq) => {
    const fixture = new RecorderFixture().start().publish('p', 100).sync().kill();
    const releasedCounters = 392;
    poke(fixture, releasedCounters, Buffer.alloc(24));
    fixture.start(flightIdOf(fixture)).publish('p', 100).sync().seal();
    expect(accountedSeqs(await recordsOf(fixture.dir), 'p')).toEqual(range(200 - firstSeq, firstSeq));
    expect(fixture.manifest.producers).toMatchObject([{ producer_id: 'p', dropped: 0 }]);
  },
);
