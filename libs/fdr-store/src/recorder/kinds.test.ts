// What the options of a kind, and the times of its records, do in a flight.
import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { builtinKinds, compileValidator, defineRecordKind, FdrRecord } from '@flight-companion/contracts';
import { seededRandom, tempDir } from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { realDisk } from '../disk.js';
import { latchedAtEnd } from '../flight/history.js';
import { exportCsv, listFlights, recoverFlight } from '../index.js';
import { openIndexed } from '../mcap/indexed.fixture.js';
import { Count, payloadsOf, range, recordsOf, RecorderFixture } from '../recorder.fixture.js';
import { SilenceWatch } from './silence-watch.js';

const Calibration = defineRecordKind(
  'cam/calibration',
  Type.Object({ px: Type.Number(), pad: Type.Optional(Type.String()) }),
  { latched: true },
);
const Pose = defineRecordKind('/pose', Type.Null(), { expectedPeriodMs: 100 });
const segmentsOf = ({ dir }) =>
  fs
    .readdirSync(dir)
    .filter((name) => name.endsWith('.mcap'))
    .map((name) => join(dir, name));
const pxOf = async (path, options) =>
  payloadsOf(await recordsOf(path, options), Calibration.name).map(({ px }) => px);
const rotating = () => new RecorderFixture({ config: { segment_max_age_s: 1 } }).shareClock().start();

test('a latched record is in every later segment, through a restart and a recovery, and once in the whole flight', async () => {
  const fixture = rotating();
  fixture.client('cam').publish(Calibration, { px: 1 });
  fixture.poll().poll(1000).poll();
  fixture.client('cam').publish(Calibration, { px: 2 });
  fixture.poll(1000).poll().sync().kill().start().poll().kill().close();
  fs.rmSync(fixture.config.runtime_dir, { recursive: true });
  recoverFlight(fixture.dir);

  const segments = segmentsOf(fixture);
  expect(await Promise.all(segments.map((path) => pxOf(path)))).toEqual([[1], [1, 2], [2], [2], [2]]);
  expect(await pxOf(fixture.dir)).toEqual([1, 2]);
  expect(await pxOf(fixture.dir, { from: 2 })).toEqual([2]);
  const [header, copy] = await recordsOf(segments[2]);
  expect(copy).toMatchObject({ is_repeat: true, seq: 1, ts: header.ts });
  expect(compileValidator(FdrRecord).explain(copy)).toBeUndefined();
});

test('a new flight asks for the latched records of a producer that still runs, and repeats them', async () => {
  const fixture = rotating();
  fixture.client('cam').publish(Calibration, { px: 1 });
  const { dir } = fixture.seal();
  fixture.start(randomUUID()).poll();
  expect(fixture.jobs).toMatchObject([{ type: 'latched', dir, keys: ['cam cam/calibration'] }]);
  fixture.recorder.writer.inherit(latchedAtEnd(realDisk, dir));
  fixture.poll(1000).poll().seal();
  expect(await Promise.all(segmentsOf(fixture).map((path) => pxOf(path)))).toEqual([[1], [1]]);
});

test('a latched record larger than a segment does not make segments without end', async () => {
  const fixture = new RecorderFixture({ config: { segment_max_bytes: 4096 } }).start();
  fixture.client('cam').publish(Calibration, { px: 1, pad: range(700).map(seededRandom(1)).join() });
  for (let polls = 0; polls < 20; polls++) fixture.poll(100);
  expect(fixture.seal().manifest.segments).toHaveLength(2);
});

test('a kind that stops is noted once and resumed once, and a closed producer is not silent', async () => {
  const fixture = new RecorderFixture().shareClock().start();
  const fly = (steps, ...ids) =>
    range(steps).forEach(() => {
      ids.forEach((id) => fixture.client(id).publish(Pose, null));
      fixture.poll(100);
    });
  fly(3, 'steady', 'flaky', 'leaving');
  fixture.client('leaving').close();
  fly(20, 'steady');
  expect(
    fixture.recorder.status().silent_kinds.map(({ producer_id, silent_s }) => [producer_id, silent_s > 2]),
  ).toEqual([['flaky', true]]);
  fly(2, 'steady', 'flaky');
  const records = await recordsOf(fixture.seal().dir, { kinds: ['kind_silent', 'kind_resumed'] });
  expect(records).toMatchObject([
    { kind: 'kind_silent', payload: { producer_id: 'flaky', kind: '/pose', silent_s: 0.3 } },
    { kind: 'kind_resumed', payload: { producer_id: 'flaky', silent_s: expect.closeTo(2.1, 1) } },
  ]);
  expect(fixture.reports.map(({ level, kind }) => `${level} ${kind}`)).toEqual([
    'WARN recorder.kind_silent',
    'INFO recorder.kind_resumed',
  ]);
});

test('a kind that flaps is warned of every 10 s, and its last silence is not left out', () => {
  const fixture = new RecorderFixture().shareClock().start();
  const warnings = () => fixture.reports.filter(({ level }) => level === 'WARN').length;
  for (let gap = 0; gap < 5; gap++) {
    fixture.client('p').publish(Pose, null);
    fixture.poll().poll(1000);
  }
  expect(warnings()).toBe(1);
  fixture.poll(6000).poll(20_000);
  expect(warnings()).toBe(2);
});

test('records that a stalled recorder drops, or reads late, are no silence', async () => {
  const fixture = new RecorderFixture().shareClock().start();
  for (const overflow of ['drop_oldest', 'drop_newest'])
    fixture.client(overflow, { overflow, capacityBytes: 1024 });
  for (let step = 0; step < 300; step++) {
    for (const client of fixture.clients.values()) client.publish(Pose, null);
    fixture.nowNs += 100e6;
    if (step % 100 < 3 || step > 290) fixture.poll();
  }
  const kinds = new Set((await recordsOf(fixture.seal().dir)).map(({ kind }) => kind));
  expect(kinds.has('overrun')).toBe(true);
  expect(kinds.has('kind_silent')).toBe(false);
});

test('whenever the recorder happens to look, the notes are exactly the gaps of over three periods', () => {
  fc.assert(
    fc.property(
      fc.array(
        fc.tuple(fc.integer({ min: 1, max: 700 }), fc.option(fc.double({ min: 0, max: 1, noNaN: true }))),
      ),
      (gaps) => {
        const notes = [];
        const watch = new SilenceWatch(
          (kind, _, atNs) => notes.push([kind.name, atNs / 1e6]),
          () => undefined,
        );
        const drain = { producerId: 'p', isBehind: false, isClosed: false, lastDropNs: 0 };
        const expected = [];
        let lastMs = 1000;
        watch.noteRecord(drain, 'k', 100, lastMs * 1e6);
        for (const [gapMs, lookAt] of gaps) {
          const filledAtNs = (lastMs + gapMs * lookAt) * 1e6;
          if (lookAt !== null) watch.check([{ ...drain, filledAtNs }], filledAtNs);
          if (gapMs > 300) expected.push(['kind_silent', lastMs + 300], ['kind_resumed', lastMs + gapMs]);
          lastMs += gapMs;
          watch.noteRecord(drain, 'k', 100, lastMs * 1e6);
        }
        expect(notes).toEqual(expected);
      },
    ),
  );
});

test("a captured time is in the export and the CSV, and is MCAP's publish time, even when it equals the record's own", async () => {
  const fixture = new RecorderFixture().shareClock().start();
  // The second is what the shared clock gives that call.
  fixture.client('p').publish(Count, { n: 0 }, { capturedAtNs: 7n });
  const sameNs = fixture.nowNs + 1000;
  fixture.client('p').publish(Count, { n: 1 }, { capturedAtNs: sameNs });
  fixture.client('p').publish(Count, { n: 2 });
  const records = await recordsOf(fixture.seal().dir, { kinds: ['count'] });
  expect(records.map((record) => record.captured_mono_ns)).toEqual([7, sameNs, undefined]);
  const { messages } = await openIndexed(segmentsOf(fixture)[0]);
  expect(messages.slice(1, 4).map(({ logTime, publishTime }) => Number(logTime - publishTime))).toEqual([
    records[0].ts_mono_ns - 7,
    1,
    0,
  ]);
  const csv = await exportCsv(fixture.dir, 'count').next();
  expect(csv.value).toMatch(
    /^ts,ts_mono_ns,producer_id,seq,captured_mono_ns,n\n.*,p,0,7,0\n.*\n.*,p,2,,2\n$/,
  );
});

test('a record from the future is set apart at the time that it was read, and stretches nothing', async () => {
  const fixture = new RecorderFixture().shareClock().start().publish('p', 1).poll(1000);
  fixture.nowNs += 3600e9;
  fixture.publish('p', 2);
  fixture.nowNs -= 3600e9;
  const records = await recordsOf(fixture.poll(1000).seal().dir, { kinds: ['count'] });
  expect(
    records.map(({ ts_mono_ns, other_clock_ns }) => [
      Math.round(ts_mono_ns / 1e9),
      Math.round(other_clock_ns / 1e9),
    ]),
  ).toEqual([
    [1000, NaN],
    [1002, 4601],
    [1002, 4601],
  ]);
  expect(Math.round(fixture.manifest.duration_s)).toBe(2);
  expect(fixture.reports.map(({ kind }) => kind)).toEqual(['recorder.other_clock']);
});

test('a flight that began in 1970 has its true times when open, sealed or read as one file, and a clock that falls back does not undo that', async () => {
  const fixture = new RecorderFixture().shareClock();
  fixture.wallOffsetMs = -1.8e12;
  fixture.start().publish('p', 1).poll(1000);
  const listed = () => listFlights(fixture.config.flights_dir)[0].startedAt;
  expect(listed()).toMatch(/^1970-/);
  fixture.wallOffsetMs = 0;
  fixture.poll(1000).publish('p', 1).sync();
  const trueStart = new Date(1.8e12 + 1e6).toISOString();
  expect(listed()).toBe(trueStart);
  fixture.wallOffsetMs = -1.8e12;
  fixture.poll(1000).seal();

  const lone = join(tempDir(), 'lone.mcap');
  fs.cpSync(segmentsOf(fixture)[0], lone);
  for (const path of [fixture.dir, lone]) {
    expect((await recordsOf(path))[0].ts).toBe(trueStart);
    expect(payloadsOf(await recordsOf(path, { from: new Date(1.8e12 + 1e6 + 500) }), 'count')).toEqual([
      { n: 1 },
    ]);
  }
  expect(listed()).toEqual(trueStart);
  expect(fixture.manifest.started_at.slice(0, 4)).toBe('1970');
});

test('warnings of all producers are on one foxglove.Log topic for viewers, and are exported once, as they were logged', async () => {
  const fixture = new RecorderFixture().start();
  const logs = ['WARN', 'ERROR'].map((level) => ({
    ts: '2030-01-01T00:00:00Z',
    level,
    component: level.toLowerCase(),
    frame_id: null,
    kind: 'nav.lost',
    msg: 'Lost.',
    kv: {},
  }));
  for (const log of logs) fixture.client(log.component).publish(builtinKinds.Log, log);
  fixture.client('own').publish(defineRecordKind('log', Type.Number()), 5);
  const records = await recordsOf(fixture.seal().dir);
  expect(records.slice(1, -1).map(({ kind, payload }) => [kind, payload])).toEqual(
    [...logs, 5].map((log) => ['log', log]),
  );

  const { reader, messages } = await openIndexed(segmentsOf(fixture)[0]);
  const channels = [...reader.channelsById.values()];
  expect(new Set(channels.map(({ topic }) => topic)).size).toBe(channels.length);
  const shown = messages.filter(
    ({ channelId }) =>
      reader.schemasById.get(reader.channelsById.get(channelId).schemaId).name === 'foxglove.Log',
  );
  expect(shown.map(({ data }) => JSON.parse(Buffer.from(data)))).toEqual(
    shown.map(({ logTime }, at) => ({
      timestamp: { sec: Number(logTime / 1_000_000_000n), nsec: Number(logTime % 1_000_000_000n) },
      ...{ level: [3, 4][at], message: 'Lost. [nav.lost]', name: logs[at].component, file: '', line: 0 },
    })),
  );
  expect(shown).toHaveLength(2);
});
