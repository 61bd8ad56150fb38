// How the recorder shares out its time. These count work, and the bench measures it.
import { randomUUID } from 'node:crypto';
import { defineRecordKind } from '@flight-companion/contracts';
import { seededRandom } from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import { expect, test } from 'vitest';
import { FakeDisk } from '../fake-disk.fixture.js';
import { setFlightKept } from '../index.js';
import { range, recordsOf, RecorderFixture } from '../recorder.fixture.js';
import { Housekeeping } from './housekeeping.js';

const Alarm = defineRecordKind('alarm', Type.Null(), { urgent: true });
const Grid = defineRecordKind(
  'grid',
  Type.Array(Type.Object({ is_seen_by_the_stereo_camera: Type.Boolean() })),
);
const GRID = Array(8192).fill({ is_seen_by_the_stereo_camera: true });
const unsynced = (fixture, id) => fixture.client(id).stats().unsynced;
const recorded = (fixture, id) =>
  fixture.recorder.status().producers.find(({ producer_id }) => producer_id === id)?.recorded ?? 0;

function flooded(...ids) {
  const fixture = new RecorderFixture().shareClock().start().poll();
  for (const id of ids)
    for (let count = 0; count < 200; count++)
      fixture.client(id, { capacityBytes: 2 ** 22 }).publish(Grid, GRID);
  return fixture;
}

test("an urgent record is synced by the first poll, before any of another ring's older backlog is touched", () => {
  const fixture = flooded('map');
  fixture.client('nav').publish(Alarm, null);
  fixture.poll(30);
  expect(unsynced(fixture, 'nav')).toBe(0);
  expect(recorded(fixture, 'map')).toBe(0);
});

test('a poll takes a little of the flooded rings, and neither a storm of urgent records nor each other starves them', () => {
  const fixture = flooded('a', 'b', 'c');
  for (let polls = 0; polls < 12; polls++) {
    fixture.client('nav').publish(Alarm, null);
    fixture.poll(30);
  }
  fixture.poll(500);
  const counts = ['a', 'b', 'c'].map((id) => recorded(fixture, id));
  expect(counts.filter((count) => count < 2 || count > 12)).toEqual([]);
});

test('what waited in the rings before the flight is merged in time order, however much it is', async () => {
  const fixture = new RecorderFixture().shareClock();
  const order = range(30_000).map((n) => (n % 1000 === 0 ? 'rare' : n % 3 === 0 ? 'slow' : 'fast'));
  for (const id of new Set(order)) fixture.client(id, { capacityBytes: 2 ** 21 });
  for (const id of order) fixture.publish(id, 1);
  const records = await recordsOf(fixture.start().seal().dir, { kinds: ['count'] });
  expect(records.map(({ producer_id }) => producer_id).join()).toBe(order.join());
});

test.each(
  [50, 500, 5000].flatMap((intervalMs) => [
    [intervalMs, false],
    [intervalMs, true],
  ]),
)(
  'with sync_interval_ms = %i and dozing %s, a steady producer is synced within that, and no more than 2.5 times as often',
  (intervalMs, maySleep) => {
    const fixture = new RecorderFixture({ config: { sync_interval_ms: intervalMs } })
      .shareClock()
      .start()
      .poll();
    let syncs = 0;
    let oldestNs = undefined;
    let worstNs = 0;
    for (const endNs = fixture.nowNs + 20 * intervalMs * 1e6; fixture.nowNs < endNs;) {
      // Just after a poll is the worst moment to publish.
      const delayMs = fixture.recorder.poll(maySleep);
      if (oldestNs !== undefined && unsynced(fixture, 'p') === 0) {
        syncs++;
        worstNs = Math.max(worstNs, fixture.nowNs - oldestNs);
        oldestNs = undefined;
      }
      fixture.publish('p', 1);
      oldestNs ??= fixture.nowNs;
      fixture.nowNs += Math.round(delayMs * 1e6);
    }
    expect(worstNs / 1e6).toBeLessThan(intervalMs);
    expect(syncs).toBeGreaterThanOrEqual(19);
    expect(syncs).toBeLessThanOrEqual(50);
  },
);

test('housekeeping take turns, stop when their slice is over, and outlive one that throws', () => {
  let nowNs = 0;
  const done = [];
  const housekeeping = new Housekeeping({ monotonicNs: () => nowNs });
  function* job(name, steps) {
    for (const step of range(steps)) {
      nowNs += 1e6;
      done.push(name + step);
      yield;
    }
    if (name === 'b') throw new Error('EIO');
  }
  for (const [name, steps] of [
    ['a', 5],
    ['b', 1],
    ['a', 9],
  ])
    housekeeping.start(name, () => job(name, steps));
  expect(housekeeping.runSlice()).toBe(true);
  expect(done.splice(0)).toEqual(['a0', 'b0', 'a1', 'a2']);
  expect(housekeeping.runSlice()).toBe(false);
  expect(done).toEqual(['a3', 'a4']);
});

test('a producer is told that it is recorded only while a recorder reads its ring, and can write', () => {
  const fixture = new RecorderFixture().shareClock();
  const isRecording = () => fixture.client('p').stats().isRecording;
  expect(isRecording()).toBe(false);
  fixture.start().poll();
  expect(isRecording()).toBe(true);
  fixture.nowNs += 4e9;
  expect(isRecording()).toBe(false);
  fixture.poll();
  expect(isRecording()).toBe(true);
  fixture.kill();
  expect(isRecording()).toBe(false);
});

test('a producer is told at once when a failed disk takes writes again', () => {
  const disk = new FakeDisk(seededRandom(1));
  const fixture = new RecorderFixture({ disk }).shareClock().publish('p', 1).start().sync();
  const isRecording = () => fixture.client('p').stats().isRecording;
  disk.failureRate = 1;
  fixture.publish('p', 1).sync().poll(4000);
  expect(isRecording()).toBe(false);
  disk.failureRate = 0;
  fixture.poll(100);
  expect(isRecording()).toBe(true);
});

test('the open flight can be kept too, and then loses no segment to the cap', () => {
  const fixture = new RecorderFixture({ config: { max_total_bytes: 65_536 } }).start(randomUUID());
  setFlightKept(fixture.dir, true);
  const noise = seededRandom(1);
  for (let step = 0; step < 20; step++) fixture.publish('p', 300, noise).poll(1000).sync();
  expect(fixture.seal().manifest.deleted_segments).toBe(0);
  expect(fixture.reports.map(({ kind }) => kind)).toEqual(['recorder.over_cap']);
});
