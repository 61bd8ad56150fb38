import { randomUUID } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { builtinKinds, defineRecordKind, Type } from '@flight-companion/contracts';
import { seededRandom } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { realDisk } from '../disk.js';
import { readManifest } from '../flight/manifest-file.js';
import { segmentIndexes, segmentName } from '../flight/names.js';
import { listFlights, readFlight, recoverFlight, setFlightKept, verifyFlight } from '../index.js';
import { payloadsOf, RecorderFixture, recordsOf } from '../recorder.fixture.js';
import { recoverOn } from '../recovery/recover.js';

const CAP_BYTES = 2 ** 20;
const STEP_RECORDS = 200;
const SMALL = { config: { max_total_bytes: CAP_BYTES, segment_max_bytes: 32_768, min_free_bytes: 0 } };
const BOOT = {
  boot_id: 'first',
  reset_reason: null,
  reset_cause: null,
  power_mode: null,
  pstore: [],
  is_pstore_complete: true,
  has_kernel_log: true,
};

/** About 10 kB of the flight in each of these steps of 5 s. */
function chatter(fixture, steps) {
  const noise = seededRandom(steps);
  for (let step = 0; step < steps; step++) fixture.publish('p', STEP_RECORDS, noise).sync().poll(4550);
  return fixture;
}

/** An incident at 200 s, in a flight that is three times as large as the cap. */
const overgrown = () =>
  chatter(chatter(new RecorderFixture(SMALL).shareClock().start(), 40).incident('it fell'), 260);

async function lossesIn(dir, options) {
  const told = [];
  await recordsOf(dir, { ...options, onLoss: (text) => told.push(text) });
  return told;
}

test("an incident's segment is finished after ten seconds, and a storm of them makes few segments", () => {
  const fixture = new RecorderFixture().shareClock().start().incident('one').sync();
  expect(fixture.poll(9000).recorder.writer.finished.size).toBe(0);
  expect(fixture.poll(600).recorder.writer.finished.size).toBe(1);
  for (let tenth = 0; tenth < 600; tenth++) fixture.incident('again').poll(100);
  expect(fixture.poll(10_000).recorder.writer.finished.size).toBeLessThanOrEqual(9);
  expect(fixture.seal().manifest.incidents).toMatchObject([
    { summary: 'one', count: 1 },
    { summary: 'again', count: 600, at_s: expect.closeTo(10, 0), last_at_s: expect.closeTo(70, 0) },
  ]);
});

test("any producer's incident is synced at once, is listed while the flight is open, and outlasts its recorder", () => {
  const fixture = new RecorderFixture().shareClock().start().sync();
  const Plain = defineRecordKind('incident', Type.Object({ summary: Type.String() }));
  fixture.client('lidar').publish(Plain, { summary: 'no returns' });
  fixture.poll(30);
  const listed = { source: 'lidar', summary: 'no returns', signature: 'lidar:incident', count: 1 };
  expect(listFlights(fixture.config.flights_dir)[0].incidents).toMatchObject([listed]);
  fixture.kill().start().sync().seal();
  expect(fixture.manifest.incidents).toMatchObject([listed, { type: 'recorder_restarted' }]);
});

test('a chatty kind does not push an incident out of its own flight, nor does the next flight push out that one', async () => {
  const fixture = overgrown().seal();
  const { dir, manifest } = fixture;
  expect(verifyFlight(dir).problems).toEqual([]);
  expect(manifest.losses).toEqual([]);
  expect(manifest.gaps).toHaveLength(2);
  expect(await recordsOf(dir, { kinds: ['count'], from: 141, to: 209 })).toHaveLength(13 * STEP_RECORDS);
  expect((await recordsOf(dir, { kinds: ['count'] })).at(-1).payload.n).toBe(300 * STEP_RECORDS - 1);

  chatter(fixture.start(randomUUID()), 150).seal();
  expect(payloadsOf(await recordsOf(dir), 'incident')).toMatchObject([{ summary: 'it fell' }]);
});

test('only the recorder cuts an overgrown flight down as it recovers it, and not one that is kept', () => {
  const bytesAfter = (recover) => {
    const { dir } = overgrown().kill();
    recover(dir);
    expect(verifyFlight(dir).problems).toEqual([]);
    expect(readManifest(realDisk, dir).losses).toEqual([]);
    return listFlights(join(dir, '..'))[0].bytes / CAP_BYTES;
  };
  const asTheRecorder = (dir) => recoverOn(realDisk, dir, {}, CAP_BYTES / 2);
  expect(bytesAfter(asTheRecorder)).toBeLessThan(0.52);
  expect(bytesAfter((dir) => recoverFlight(dir))).toBeGreaterThan(0.9);
  expect(bytesAfter((dir) => setFlightKept(dir, true) ?? asTheRecorder(dir))).toBeGreaterThan(0.9);
});

test('a reader is told of the deletions in its range, open or sealed, and of no others', async () => {
  const fixture = overgrown();
  for (const isSealed of [false, true]) {
    if (isSealed) fixture.seal();
    const [first, second, ...others] = await lossesIn(fixture.dir);
    expect(first).toMatch(/^Retention deleted the records from 0\.0 s to 1[234]\d\.\d s/);
    expect(second).toMatch(/^Retention deleted the records from 2[0-3]\d\.\d s to 1\d{3}\.\d s/);
    expect(others).toEqual([]);
    expect(await lossesIn(fixture.dir, { from: 150, to: 205 })).toEqual([]);
    expect(await lossesIn(fixture.dir, { from: 150, to: 400, kinds: ['mark'] })).toEqual([second]);
  }
});

test('a follower is told of what is deleted ahead of it, and not of what it has read', async () => {
  const fixture = chatter(new RecorderFixture(SMALL).shareClock().start(), 10);
  const told = [];
  const follower = readFlight(fixture.dir, {
    follow: true,
    kinds: ['count'],
    onLoss: (text) => told.push(text),
  });
  for (let count = 0; count < 10 * STEP_RECORDS; count++) await follower.next();
  expect(told).toEqual([]);
  chatter(fixture, 200).seal();
  for await (const record of follower) expect(record.kind).toBe('count');
  expect(told).toEqual([expect.stringMatching(/^Retention deleted the records/)]);
});

test("a flight of format 2 is read with its deletions, whose end is its first segment's start", async () => {
  const fixture = chatter(new RecorderFixture(SMALL).shareClock().start(), 200).seal();
  const { gaps, ...released } = fixture.manifest;
  writeFileSync(join(fixture.dir, 'manifest.json'), JSON.stringify({ ...released, format_version: 2 }));
  expect(await lossesIn(fixture.dir, { to: gaps[0].to_s - 1 })).toHaveLength(1);
  expect(await lossesIn(fixture.dir, { from: gaps[0].to_s + 6 })).toEqual([]);
});

test('a segment that something else has removed from an open flight is damage, and not a deletion', async () => {
  const fixture = chatter(new RecorderFixture(SMALL).shareClock().start(), 20);
  rmSync(join(fixture.dir, segmentName(segmentIndexes(realDisk, fixture.dir)[1])));
  await expect(recordsOf(fixture.dir)).rejects.toThrow('segment-000001.mcap is missing');
});

test("a reader is told of a ring's drops if they may be of its range, its producers and its kinds", async () => {
  const fixture = new RecorderFixture().shareClock().start();
  fixture.client('small', { capacityBytes: 1024, overflow: 'drop_newest' });
  fixture.client('pilot').publish(builtinKinds.Mark, { text: 'take-off' });
  fixture.publish('small', 1).sync().poll(10_000).publish('small', 100).poll(10_000).sync();
  fixture.poll(10_000).publish('small', 1).seal();
  const { dropped } = fixture.manifest.producers.find(({ producer_id }) => producer_id === 'small');
  const told = [`Records of small were lost: ${dropped} dropped from its ring.`];
  expect(await lossesIn(fixture.dir, { kinds: ['count'] })).toEqual(told);
  expect(await lossesIn(fixture.dir, { kinds: ['never.seen'] })).toEqual(told);
  expect(await lossesIn(fixture.dir, { from: 5, to: 15 })).toEqual(told);
  expect(await lossesIn(fixture.dir, { to: 5 })).toEqual([]);
  expect(await lossesIn(fixture.dir, { from: 25 })).toEqual([]);
  expect(await lossesIn(fixture.dir, { kinds: ['mark'] })).toEqual([]);
  expect(await lossesIn(fixture.dir, { producers: ['pilot'] })).toEqual([]);
});

test('a burst that overflows a ring, idle or new, is no loss of the time before it', async () => {
  const fixture = new RecorderFixture().shareClock().start();
  fixture.client('idle', { capacityBytes: 1024 });
  fixture.publish('idle', 1).sync().poll(10_000).sync();
  fixture.client('new', { capacityBytes: 1024 });
  fixture.publish('idle', 100).publish('new', 100).poll(10_000).seal();
  expect(await lossesIn(fixture.dir, { to: 5 })).toEqual([]);
  expect(await lossesIn(fixture.dir, { from: 5, to: 15 })).toHaveLength(2);
});

test('what a ring dropped while the recorder stood still may be of any of that time', async () => {
  const fixture = new RecorderFixture().shareClock().start();
  fixture.client('small', { capacityBytes: 1024 });
  fixture.sync().publish('small', 100);
  fixture.nowNs += 10e9;
  fixture.publish('small', 100).seal();
  expect(await lossesIn(fixture.dir, { to: 5 })).toHaveLength(1);
});

function cutOffInAnotherBoot() {
  const fixture = new RecorderFixture().shareClock().start();
  fixture.client('vitals').publish(builtinKinds.SystemBootRecord, BOOT);
  fixture.poll(20_000).publish('p', 1).sync().close();
  const path = join(fixture.dir, 'manifest.json');
  writeFileSync(path, JSON.stringify({ ...JSON.parse(readFileSync(path, 'utf8')), boot_id: 'another' }));
  return fixture;
}

const WATCHDOG = { ...BOOT, boot_id: 'second', reset_reason: 'WDT', reset_cause: 'watchdog' };

test('a flight is sealed with what the next start found, and its end is a loss only to a reader of its end', async () => {
  const fixture = cutOffInAnotherBoot();
  const { dir } = fixture;
  expect(await lossesIn(dir)).toEqual([expect.stringContaining('was interrupted')]);
  fixture.start(randomUUID()).client('vitals').publish(builtinKinds.SystemBootRecord, WATCHDOG);
  fixture.sync();
  recoverFlight(dir);
  expect(readManifest(realDisk, dir)).toMatchObject({
    next_start: { flight_number: 2, is_new_boot: true, boot: WATCHDOG },
    incidents: [{ signature: 'board:reset:watchdog' }],
  });
  expect((await recordsOf(dir)).slice(-2).map(({ kind }) => kind)).toEqual(['incident', 'flight_footer']);
  expect(await lossesIn(dir)).toEqual([expect.stringContaining('The rings did not survive')]);
  expect(await lossesIn(dir, { to: 10 })).toEqual([]);
});

test("a recovery by hand takes this machine's boot only for the last flight that was recorded here", () => {
  const here = cutOffInAnotherBoot();
  recoverFlight(here.dir, { boot: WATCHDOG });
  expect(readManifest(realDisk, here.dir).next_start).toMatchObject({ flight_number: null, boot: WATCHDOG });

  const copied = cutOffInAnotherBoot();
  rmSync(join(copied.config.flights_dir, '.flight-counter'));
  recoverFlight(copied.dir, { boot: WATCHDOG });
  expect(readManifest(realDisk, copied.dir).next_start).toBeUndefined();
});
