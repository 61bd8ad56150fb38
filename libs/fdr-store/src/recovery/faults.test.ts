import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { RingWatch } from '@flight-companion/fdr-client';
import { listRings, RingFile } from '@flight-companion/fdr-client/internal';
import { seededRandom, tempDir } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { FakeDisk } from '../fake-disk.fixture.js';
import { readManifest } from '../flight/manifest-file.js';
import { verifyOn } from '../reading/verify.js';
import { accountedSeqs, COMPLETED, range, recordsOf, RecorderFixture } from '../recorder.fixture.js';
import { decideFlight, decideSegment, decideTail } from './decisions.js';
import { recoverOn } from './recover.js';

const SEEDS = range(Number(process.env.FAULT_SEEDS ?? 100));
const PRODUCERS = { oldest: 'drop_oldest', newest: 'drop_newest' };

function setUp(seed) {
  const random = seededRandom(seed);
  const disk = new FakeDisk(random);
  const fixture = new RecorderFixture({ disk, config: { segment_max_bytes: 8192 } }).start();
  for (const [id, overflow] of Object.entries(PRODUCERS))
    fixture.client(id, { overflow, capacityBytes: 4096 });
  const upTo = (limit) => Math.floor(random() * limit);
  const fly = (steps) => {
    for (let step = 0; step < steps && !disk.isDead; step++) {
      for (const id of Object.keys(PRODUCERS)) fixture.publish(id, upTo(random() < 0.1 ? 200 : 15), random);
      fixture.poll(upTo(200));
    }
  };
  return { disk, fixture, upTo, fly };
}

/** Recovers, with `interrupt` striking at random points until one attempt gets through. */
function recoverWithInterruptions({ disk, fixture, upTo }, interrupt) {
  for (let attempt = 0; ; attempt++) {
    disk.changesLeft = attempt < 4 ? upTo(45) : Infinity;
    try {
      const recovery = recoverOn(disk, fixture.dir, {});
      disk.restart();
      return recovery;
    } catch (error) {
      if (error.code !== 'EPOWER') throw error;
    }
    interrupt();
    // Sealed means sealed, at every point where a recovery can be cut off.
    if (readManifest(disk, fixture.dir).bundle_status === 'sealed')
      expect(verifyOn(disk, fixture.dir, {}).problems).toEqual([]);
  }
}

async function readBack(disk, dir) {
  expect(verifyOn(disk, dir, {}).problems).toEqual([]);
  return recordsOf(disk.copyTo(dir, tempDir()));
}

function releasedSeqs(dir) {
  return listRings(dir).map((name) => {
    const ring = new RingFile(join(dir, name), 'read');
    const released = [ring.identity.producerId, ring.cursors().releasedSeq];
    ring.close();
    return released;
  });
}

test.each(SEEDS)(
  'power cut, seed %i: all that was released survives, and recovery may itself lose power',
  async (seed) => {
    const world = setUp(seed);
    const { disk, fixture, upTo, fly } = world;
    disk.changesLeft = upTo(120);
    fly(40);
    const released = releasedSeqs(fixture.config.runtime_dir);
    try {
      if (!disk.isDead && fixture.recorder.end(COMPLETED)) fixture.recorder.seal(COMPLETED);
    } catch (error) {
      expect(error.code).toBe('EPOWER');
    }
    fixture.close();
    rmSync(fixture.config.runtime_dir, { recursive: true });
    disk.powerCut();

    recoverWithInterruptions(world, () => disk.powerCut());
    const records = await readBack(disk, fixture.dir);
    for (const [id, count] of released) {
      const seqs = accountedSeqs(records, id);
      expect(seqs.slice(0, count)).toEqual(range(count));
      expect(new Set(seqs).size).toBe(seqs.length);
    }
    const manifest = readManifest(disk, fixture.dir);
    expect(records.at(-1).kind).toBe('flight_footer');
    if (manifest.outcome === 'crashed')
      expect(manifest.losses.map(({ cause }) => cause)).toContain('unsynced_tail');
  },
);

test.each(SEEDS)(
  'kills and write errors, seed %i: every record is in the flight once, or counted once',
  async (seed) => {
    const world = setUp(seed);
    const { disk, fixture, upTo, fly } = world;
    for (let attempt = 0; attempt < 4; attempt++) {
      disk.failureRate = attempt % 2 === 0 ? 0.08 : 0;
      fly(12);
      disk.failureRate = 0;
      fly(1);
      disk.changesLeft = upTo(30);
      fly(40);
      fixture.kill();
      disk.restart();
      if (attempt < 3 || seed % 2 === 0) fixture.start();
    }
    if (fixture.recorder) fixture.seal();
    else recoverWithInterruptions(world, () => disk.restart());

    const records = await readBack(disk, fixture.dir);
    const manifest = readManifest(disk, fixture.dir);
    for (const id of Object.keys(PRODUCERS)) {
      expect(accountedSeqs(records, id)).toEqual(range(fixture.published.get(id)));
      const recorded = records.filter((record) => record.producer_id === id).length;
      expect(manifest.producers).toContainEqual({
        producer_id: id,
        recorded,
        dropped: fixture.published.get(id) - recorded,
        refused: 0,
      });
    }
    const ownSeqs = records.filter((record) => record.producer_id === 'fdr_recorder').map(({ seq }) => seq);
    expect(ownSeqs).toEqual(range(ownSeqs.length));
    expect(manifest.losses.filter(({ cause }) => cause !== 'ring_overrun')).toEqual([]);
  },
);

test.each(SEEDS.slice(0, 20))(
  'a new flight after a kill, seed %i: each record is in one of the two flights',
  async (seed) => {
    const world = setUp(seed);
    const { disk, fixture, upTo, fly } = world;
    disk.changesLeft = upTo(60);
    fly(40);
    fixture.kill();
    disk.restart();
    const interrupted = fixture.dir;
    fixture.start(randomUUID());
    expect(fixture.flight.interrupted).toEqual([interrupted]);
    expect(new RingWatch(fixture.config.runtime_dir).read().writer.depth).toBe(0);
    fly(5);
    recoverOn(disk, interrupted, {});
    fixture.seal();
    const records = [...(await readBack(disk, interrupted)), ...(await readBack(disk, fixture.dir))];
    for (const id of Object.keys(PRODUCERS))
      expect(accountedSeqs(records, id)).toEqual(range(fixture.published.get(id)));
  },
);

test('the decision tables cover every combination of facts', () => {
  const both = [true, false];
  const labels = [
    ...['sealed', 'unsealed', 'unreadable'].flatMap((manifest) =>
      both.map((hasHashes) => decideFlight({ manifest, hasHashes })),
    ),
    ...both.flatMap((hasFooter) =>
      both.flatMap((hasRings) => both.map((isRingAhead) => decideTail({ hasFooter, hasRings, isRingAhead }))),
    ),
    ...both.flatMap((hasOriginal) => both.map((isIntact) => decideSegment({ hasOriginal, isIntact }))),
  ].map(({ label }) => label.slice(0, 2));
  expect([...new Set(labels)].sort().join(' ')).toBe('F1 F2 F3 F4 S1 S2 S3 T1 T2 T3 T4');
});
