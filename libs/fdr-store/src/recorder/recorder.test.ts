import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import {
  builtinKinds,
  compileValidator,
  defineRecordKind,
  FdrRecord,
  Manifest,
} from '@flight-companion/contracts';
import { RingWatch } from '@flight-companion/fdr-client';
import { seededRandom } from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import { expect, test } from 'vitest';
import { FakeDisk } from '../fake-disk.fixture.js';
import { openFlightStore, verifyFlight } from '../index.js';
import { openIndexed } from '../mcap/indexed.fixture.js';
import { accountedSeqs, Count, payloadsOf, range, recordsOf, RecorderFixture } from '../recorder.fixture.js';

const unsynced = (fixture) => new RingWatch(fixture.config.runtime_dir).read().writer.depth;
const bytesIn = (dir) =>
  fs
    .readdirSync(dir, { recursive: true })
    .map((name) => fs.statSync(join(dir, name)))
    .reduce((sum, each) => sum + (each.isFile() ? each.size : 0), 0);

test('a sealed flight passes sha256sum, opens in @mcap/core, and satisfies the contracts', async () => {
  const fixture = new RecorderFixture().start();
  fixture.client('small', { capacityBytes: 1024 });
  fixture.client('a').publish(Count, { n: 'bad' });
  fixture.publish('a', 50).publish('small', 100).sync().publish('a', 50).seal();
  execFileSync('sha256sum', ['--quiet', '--strict', '-c', 'manifest.sha256'], { cwd: fixture.dir });
  expect(compileValidator(Manifest).explain(fixture.manifest)).toBeUndefined();

  const records = await recordsOf(fixture.dir);
  const { reader, messages } = await openIndexed(join(fixture.dir, 'segment-000000.mcap'));
  expect(messages).toHaveLength(records.length);
  expect(new Set(reader.chunkIndexes.map(({ compression }) => compression))).toEqual(new Set(['zstd']));
  expect(
    [...reader.channelsById.values()]
      .filter(({ topic }) => topic.startsWith('count'))
      .map(({ topic, metadata }) => [topic, metadata.get('producer_id')]),
  ).toEqual([
    ['count', 'a'],
    ['count@small', 'small'],
  ]);
  for (const record of records) {
    expect(compileValidator(FdrRecord).explain(record)).toBeUndefined();
    expect(
      Object.values(builtinKinds)
        .find(({ name }) => name === record.kind)
        ?.explain(record.payload),
    ).toBeUndefined();
  }
  expect(records[0].kind).toBe('flight_header');
  expect(records.at(-1).kind).toBe('flight_footer');
  expect(accountedSeqs(records, 'small')).toEqual(range(100));
  const { records_written, records_dropped, records_refused } = records.at(-1).payload;
  expect(records_written + records_dropped).toBe(200);
  expect(records_refused).toBe(1);
  expect(payloadsOf(records, 'records_refused')).toEqual([
    { producer_id: 'a', refused_count: 1, last_reason: 'count: n: expected a number, found "bad"' },
  ]);
});

test('records of several producers are merged in time order', async () => {
  const fixture = new RecorderFixture().start();
  const order = range(60).map((n) => `p${(n * 7) % 5}`);
  for (const id of order) fixture.publish(id, 1);
  expect(
    (await recordsOf(fixture.seal().dir, { kinds: ['count'] })).map(({ producer_id }) => producer_id),
  ).toEqual(order);
});

test('a record is synced within 500 ms, an urgent one at once, and a filling ring early', () => {
  const fixture = new RecorderFixture().start().poll();
  fixture.publish('p', 1).poll(30).poll(200);
  expect(unsynced(fixture)).toBe(1);
  expect(unsynced(fixture.poll(220))).toBe(0);

  fixture.client('p').publish(defineRecordKind('alarm', Type.Null(), { urgent: true }), null);
  expect(unsynced(fixture.poll(30))).toBe(0);
  expect(unsynced(fixture.publish('p', 600).poll(1))).toBe(0);
});

test('segments rotate by size and by age, and each opens alone with its header and schemas', async () => {
  const fixture = new RecorderFixture({
    config: { segment_max_bytes: 16_384, segment_max_age_s: 5 },
  }).start();
  const noise = seededRandom(1);
  for (let step = 0; step < 6; step++) fixture.publish('p', 500, noise).poll().poll();
  const bySize = fs.readdirSync(fixture.dir).length;
  fixture.publish('p', 1).sync().poll(5000).publish('p', 1).seal();
  expect(bySize).toBeGreaterThan(4);
  expect(fixture.manifest.segments.length).toBeGreaterThanOrEqual(bySize);
  for (const [index, { file, messages: count }] of fixture.manifest.segments.entries()) {
    const { reader, messages } = await openIndexed(join(fixture.dir, file));
    expect(messages).toHaveLength(count);
    expect([...reader.channelsById.values()].every(({ schemaId }) => reader.schemasById.has(schemaId))).toBe(
      true,
    );
    expect((await recordsOf(join(fixture.dir, file)))[0]).toMatchObject({
      kind: 'flight_header',
      payload: { segment_index: index },
    });
  }
  expect(accountedSeqs(await recordsOf(fixture.dir), 'p')).toEqual(range(3002));
});

test("the cap deletes the oldest flights, then this flight's oldest segments, records each, and spares other files", async () => {
  const fixture = new RecorderFixture({ config: { max_total_bytes: 200_000 } });
  const noise = seededRandom(2);
  for (let flight = 0; flight < 2; flight++) fixture.start(randomUUID()).publish('p', 1000, noise).seal();
  const flightsDir = fixture.config.flights_dir;
  fs.writeFileSync(join(flightsDir, 'flight-000001/notes.txt'), 'mine');
  fs.mkdirSync(join(flightsDir, 'flight-000000'));
  fs.writeFileSync(join(flightsDir, 'flight-000000/segment-000000.mcap'), 'not a flight');

  fixture.start(randomUUID());
  const deletions = new Map();
  for (let step = 0; step < 40; step++) {
    fixture.publish('p', 300, noise).poll(1000).poll().poll();
    for (const { seq, payload } of await recordsOf(fixture.dir, { kinds: ['segment_rollover'] }))
      deletions.set(seq, [payload.flight_number, payload.segment]);
    expect(bytesIn(flightsDir)).toBeLessThan(215_000);
  }
  fixture.seal();
  expect([...deletions.values()].slice(0, 4)).toEqual([
    [1, null],
    [2, null],
    [3, 'segment-000000.mcap'],
    [3, 'segment-000001.mcap'],
  ]);
  expect(fixture.manifest).toMatchObject({ deleted_segments: deletions.size - 2, losses: [] });
  expect(fs.readdirSync(flightsDir).sort()).toEqual([
    '.flight-counter',
    'flight-000000',
    'flight-000001',
    'flight-000003',
  ]);
  expect(fs.readdirSync(join(flightsDir, 'flight-000001'))).toEqual(['notes.txt']);
  expect(verifyFlight(fixture.dir).ok).toBe(true);
});

test('the floor is kept too, and with nothing left to delete, recording goes on with a warning', () => {
  const disk = new FakeDisk(seededRandom(3));
  const fixture = new RecorderFixture({ disk, config: { min_free_bytes: 1e6, min_history_bytes: 0 } })
    .start()
    .publish('p', 10)
    .seal()
    .start(randomUUID())
    .sync();
  disk.totalBytes = 5e5;
  fixture.poll(1000).poll(1000).publish('p', 10).sync();
  expect(disk.list('/flights')).not.toContain('flight-000001');
  expect(fixture.reports.map(({ kind }) => kind)).toEqual(['recorder.deleted', 'recorder.low_space']);
  expect(unsynced(fixture)).toBe(0);
});

test('flight numbers follow a counter, not the wall clock or what is left', () => {
  const fixture = new RecorderFixture().start().seal();
  fs.rmSync(fixture.dir, { recursive: true });
  fixture.wallOffsetMs = -1e12;
  expect(fixture.start(randomUUID()).seal().manifest.flight_number).toBe(2);
});

test("a step of the wall clock is a record, and puts no jump into the flight's times", async () => {
  const fixture = new RecorderFixture().start().poll(1000);
  fixture.wallOffsetMs = 3_600_000;
  const records = await recordsOf(fixture.poll(1000).poll(1000).seal().dir);
  expect(payloadsOf(records, 'clock_step')).toMatchObject([{ step_s: 3600, offset_s: 3600 }]);
  expect(Date.parse(records.at(-1).ts) - Date.parse(records[0].ts)).toBe(3000);
});

test('a segment that is deleted under the recorder is noticed, and recording goes on in a new one', async () => {
  const fixture = new RecorderFixture().start().publish('p', 5).sync();
  fs.rmSync(join(fixture.dir, 'segment-000000.mcap'));
  const records = await recordsOf(fixture.poll(1000).publish('p', 5).seal().dir);
  expect(payloadsOf(records, 'recorder_fault')).toMatchObject([{ fault: 'write_failed' }]);
  expect(fixture.manifest.losses).toMatchObject([{ cause: 'missing_segment' }]);
});

test('seq is exact past 2^32', async () => {
  const fixture = new RecorderFixture().start();
  fixture.client('p');
  fixture.close();
  patch(join(fixture.config.runtime_dir, 'p@0.ring'), (bytes) => bytes.writeDoubleLE(2 ** 32 - 2, 392));
  fixture.published.set('p', 2 ** 32 - 2);
  expect(accountedSeqs(await recordsOf(fixture.start().publish('p', 4).seal().dir), 'p')).toEqual(
    range(4, 2 ** 32 - 2),
  );
});

function patch(path, change) {
  const bytes = fs.readFileSync(path);
  change(bytes);
  fs.writeFileSync(path, bytes);
}

function withProducerId(id) {
  return (path) =>
    patch(path, (bytes) => {
      bytes.fill(0, 80, 180).write(id, 80);
      bytes.writeUInt32LE(crc32(bytes.subarray(0, 252)), 252);
    });
}

function withKind(entry) {
  return (path) =>
    patch(path, (bytes) => {
      const length = bytes.write(typeof entry === 'string' ? entry : JSON.stringify(entry), 4104);
      bytes.writeUInt32LE(length, 4096);
      bytes.writeUInt32LE(crc32(bytes.subarray(4104, 4104 + length)), 4100);
      bytes.writeUInt32LE(length + 8, 264);
    });
}

test.each([
  ['truncated to nothing', (path) => fs.truncateSync(path, 0)],
  ['truncated to its header', (path) => fs.truncateSync(path, 4096)],
  ['all noise', (path) => patch(path, (bytes) => bytes.fill('noise'))],
  ['noise in its records', (path) => patch(path, (bytes) => bytes.fill(0xa7, 262_144))],
  ['a head beyond its capacity', (path) => patch(path, (bytes) => bytes.writeUInt32LE(2 ** 30, 256))],
  [
    'a FIFO',
    (path) => {
      fs.rmSync(path);
      return execFileSync('mkfifo', [path]);
    },
  ],
  [
    'a link',
    (path) => {
      fs.rmSync(path);
      fs.symlinkSync('/dev/zero', path);
    },
  ],
  ['a path as its producer id', withProducerId('../../escape')],
  ["the recorder's id", withProducerId('fdr_recorder')],
  ['a path as a kind', withKind({ name: '../x', schema: {}, layout: null })],
  ['code as a layout', withKind({ name: 'k', schema: {}, layout: { t: 'process.exit(1)' } })],
  [
    'a bottomless schema',
    withKind(`{"name":"k","layout":null,"schema":{"a":${'['.repeat(50_000)}${']'.repeat(50_000)}}}`),
  ],
])('a ring that is %s costs only itself', async (_, spoil) => {
  const fixture = new RecorderFixture().start().publish('bad', 5);
  fixture.clients.get('bad').close();
  spoil(join(fixture.config.runtime_dir, 'bad@0.ring'));
  for (let step = 0; step < 5; step++) fixture.publish('good', 2).poll(1000);
  expect(unsynced(fixture.sync())).toBe(0);
  const records = await recordsOf(fixture.seal().dir);
  expect(accountedSeqs(records, 'good')).toEqual(range(10));
  expect(payloadsOf(records, 'recorder_fault')).toMatchObject([{ fault: 'ring_damaged' }]);
  expect(verifyFlight(fixture.dir).ok).toBe(true);
});

test('a producer whose ring was set aside is told, instead of publishing into nothing', () => {
  const fixture = new RecorderFixture().start().publish('p', 1).sync();
  const fd = fs.openSync(join(fixture.config.runtime_dir, 'p@0.ring'), 'r+');
  fs.writeSync(fd, 'scribble', 0);
  fs.closeSync(fd);
  fixture.poll().poll().poll();
  expect(fixture.client('p').publish(Count, { n: 1 })).toMatchObject({
    ok: false,
    message: expect.stringContaining('open it again'),
  });
});

test('a live ring is still recorded after its folder has been cleared', async () => {
  const fixture = new RecorderFixture().start().publish('p', 3).sync();
  fs.rmSync(fixture.config.runtime_dir, { recursive: true });
  fixture.poll(1000).publish('p', 3).publish('later', 2).poll(1000);
  const records = await recordsOf(fixture.seal().dir);
  expect(accountedSeqs(records, 'p')).toEqual(range(6));
  expect(accountedSeqs(records, 'later')).toEqual(range(2));
});

test('the flight store offers only finished files, and retention takes an uploaded flight before an older one', async () => {
  const fixture = new RecorderFixture({ config: { max_total_bytes: 200_000, segment_max_age_s: 1 } });
  const noise = seededRandom(4);
  for (let flight = 0; flight < 2; flight++) fixture.start(randomUUID()).publish('p', 1000, noise).seal();
  fixture.start(randomUUID()).poll().poll(1000).sync();
  const store = openFlightStore(fixture.config.flights_dir);
  const [, second, open] = await store.pending();
  expect(second.files.at(-1).name).toBe('manifest.sha256');
  expect(open.hashes).toBeNull();
  expect(open.files.map(({ name }) => name)).toEqual(['segment-000000.mcap']);
  await store.markUploaded(second);
  expect((await store.pending()).map(({ number }) => number)).toEqual([1, 3]);
  while (fixture.reports.length === 0) fixture.publish('p', 300, noise).poll(1000);
  expect(fixture.reports[0].msg).toContain('Deleted flight 2');
});
