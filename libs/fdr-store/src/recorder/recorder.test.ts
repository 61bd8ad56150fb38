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
import { McapIndexedReader, McapStreamReader } from '@mcap/core';
import { Type } from '@sinclair/typebox';
import { expect, test } from 'vitest';
import { FakeDisk } from '../fake-disk.fixture.js';
import { openFlightStore, verifyFlight } from '../index.js';
import { decompress } from '../mcap/zstd.js';
import { accountedSeqs, Count, range, recordsOf, Rig } from '../rig.fixture.js';

const decompressHandlers = { zstd: (bytes, size) => decompress(bytes, Number(size)) };
const unsynced = (rig) => new RingWatch(rig.config.runtime_dir).read().writer.depth;
const payloadsOf = (records, kind) =>
  records.filter((record) => record.kind === kind).map(({ payload }) => payload);
const bytesIn = (dir) =>
  fs
    .readdirSync(dir, { recursive: true })
    .map((name) => fs.statSync(join(dir, name)))
    .reduce((sum, each) => sum + (each.isFile() ? each.size : 0), 0);

async function openIndexed(path) {
  const bytes = fs.readFileSync(path);
  const readable = {
    size: async () => BigInt(bytes.length),
    read: async (at, size) => bytes.subarray(Number(at), Number(at + size)),
  };
  const reader = await McapIndexedReader.Initialize({ readable, decompressHandlers });
  const messages = [];
  for await (const message of reader.readMessages({ validateCrcs: true })) messages.push(message);
  const stream = new McapStreamReader({ decompressHandlers, validateCrcs: true });
  stream.append(bytes);
  while (stream.nextRecord());
  expect(stream.done()).toBe(true);
  return { reader, messages };
}

test('a sealed flight passes sha256sum, opens in @mcap/core, and satisfies the contracts', async () => {
  const rig = new Rig().start();
  rig.client('small', { capacityBytes: 1024 });
  rig.client('a').publish(Count, { n: 'bad' });
  rig.publish('a', 50).publish('small', 100).sync().publish('a', 50).seal();
  execFileSync('sha256sum', ['--quiet', '--strict', '-c', 'manifest.sha256'], { cwd: rig.dir });
  expect(compileValidator(Manifest).explain(rig.manifest)).toBeUndefined();

  const records = await recordsOf(rig.dir);
  const { reader, messages } = await openIndexed(join(rig.dir, 'segment-000000.mcap'));
  expect(messages).toHaveLength(records.length);
  expect(new Set(reader.chunkIndexes.map(({ compression }) => compression))).toEqual(new Set(['zstd']));
  expect(
    [...reader.channelsById.values()]
      .filter(({ topic }) => topic === 'count')
      .map(({ metadata }) => metadata.get('producer_id')),
  ).toEqual(['a', 'small']);
  for (const record of records) {
    expect(compileValidator(FdrRecord).explain(record)).toBeUndefined();
    expect(
      Object.values(builtinKinds)
        .find(({ name }) => name === record.kind)
        ?.explain(record.payload),
    ).toBeUndefined();
  }
  expect([records[0].kind, records.at(-1).kind]).toEqual(['flight_header', 'flight_footer']);
  expect(accountedSeqs(records, 'small')).toEqual(range(100));
  const { records_written, records_dropped, records_refused } = records.at(-1).payload;
  expect([records_written + records_dropped, records_refused]).toEqual([200, 1]);
  expect(payloadsOf(records, 'records_refused')).toEqual([
    { producer_id: 'a', refused_count: 1, last_reason: 'count: n: expected a number, found "bad"' },
  ]);
});

test('records of several producers are merged in time order', async () => {
  const rig = new Rig().start();
  const order = range(60).map((n) => `p${(n * 7) % 5}`);
  for (const id of order) rig.publish(id, 1);
  expect(
    (await recordsOf(rig.seal().dir, { kinds: ['count'] })).map(({ producer_id }) => producer_id),
  ).toEqual(order);
});

test('a record is synced within 500 ms, an urgent one at once, and a filling ring early', () => {
  const rig = new Rig().start().poll();
  rig.publish('p', 1).poll(30).poll(200);
  expect(unsynced(rig)).toBe(1);
  expect(unsynced(rig.poll(130))).toBe(0);

  rig.client('p').publish(defineRecordKind('alarm', Type.Null(), { urgent: true }), null);
  expect(unsynced(rig.poll(30))).toBe(0);
  expect(unsynced(rig.publish('p', 600).poll(1))).toBe(0);
});

test('segments rotate by size and by age, and each opens alone with its header and schemas', async () => {
  const rig = new Rig({ config: { segment_max_bytes: 16_384, segment_max_age_s: 5 } }).start();
  const noise = seededRandom(1);
  for (let step = 0; step < 6; step++) rig.publish('p', 500, noise).poll().poll();
  const bySize = fs.readdirSync(rig.dir).length;
  rig.publish('p', 1).sync().poll(5000).publish('p', 1).seal();
  expect(bySize).toBeGreaterThan(4);
  expect(rig.manifest.segments.length).toBeGreaterThanOrEqual(bySize);
  for (const [index, { file, messages: count }] of rig.manifest.segments.entries()) {
    const { reader, messages } = await openIndexed(join(rig.dir, file));
    expect(messages).toHaveLength(count);
    expect([...reader.channelsById.values()].every(({ schemaId }) => reader.schemasById.has(schemaId))).toBe(
      true,
    );
    expect((await recordsOf(join(rig.dir, file)))[0]).toMatchObject({
      kind: 'flight_header',
      payload: { segment_index: index },
    });
  }
  expect(accountedSeqs(await recordsOf(rig.dir), 'p')).toEqual(range(3002));
});

test("the cap deletes the oldest flights, then this flight's oldest segments, records each, and spares other files", async () => {
  const rig = new Rig({ config: { max_total_bytes: 200_000 } });
  const noise = seededRandom(2);
  for (let flight = 0; flight < 2; flight++) rig.start(randomUUID()).publish('p', 1000, noise).seal();
  const flightsDir = rig.config.flights_dir;
  fs.writeFileSync(join(flightsDir, 'flight-000001/notes.txt'), 'mine');
  fs.mkdirSync(join(flightsDir, 'flight-000000'));
  fs.writeFileSync(join(flightsDir, 'flight-000000/segment-000000.mcap'), 'not a flight');

  rig.start(randomUUID());
  const deletions = new Map();
  for (let step = 0; step < 40; step++) {
    rig.publish('p', 300, noise).poll(1000).poll().poll();
    for (const { seq, payload } of await recordsOf(rig.dir, { kinds: ['segment_rollover'] }))
      deletions.set(seq, [payload.flight_number, payload.segment]);
    expect(bytesIn(flightsDir)).toBeLessThan(215_000);
  }
  rig.seal();
  expect([...deletions.values()].slice(0, 4)).toEqual([
    [1, null],
    [2, null],
    [3, 'segment-000000.mcap'],
    [3, 'segment-000001.mcap'],
  ]);
  expect(rig.manifest).toMatchObject({ deleted_segments: deletions.size - 2, losses: [] });
  expect(fs.readdirSync(flightsDir).sort()).toEqual([
    '.flight-counter',
    'flight-000000',
    'flight-000001',
    'flight-000003',
  ]);
  expect(fs.readdirSync(join(flightsDir, 'flight-000001'))).toEqual(['notes.txt']);
  expect(verifyFlight(rig.dir).ok).toBe(true);
});

test('the floor is kept too, and with nothing left to delete, recording goes on with a warning', () => {
  const disk = new FakeDisk(seededRandom(3));
  const rig = new Rig({ disk, config: { min_free_bytes: 1e6 } })
    .start()
    .publish('p', 10)
    .seal()
    .start(randomUUID())
    .sync();
  disk.totalBytes = 5e5;
  rig.poll(1000).poll(1000).publish('p', 10).sync();
  expect(disk.list('/flights')).not.toContain('flight-000001');
  expect(rig.reports.map(({ kind }) => kind)).toEqual(['recorder.deleted', 'recorder.low_space']);
  expect(unsynced(rig)).toBe(0);
});

test('flight numbers follow a counter, not the wall clock or what is left', () => {
  const rig = new Rig().start().seal();
  fs.rmSync(rig.dir, { recursive: true });
  rig.wallOffsetMs = -1e12;
  expect(rig.start(randomUUID()).seal().manifest.flight_number).toBe(2);
});

test("a step of the wall clock is a record, and the flight's times do not follow it", async () => {
  const rig = new Rig().start().poll(1000);
  rig.wallOffsetMs = 3_600_000;
  const records = await recordsOf(rig.poll(1000).poll(1000).seal().dir);
  expect(payloadsOf(records, 'clock_step')).toMatchObject([{ step_s: 3600, offset_s: 3600 }]);
  expect(Date.parse(records.at(-1).ts) - Date.parse(records[0].ts)).toBe(3000);
});

test('a segment that is deleted under the recorder is noticed, and recording goes on in a new one', async () => {
  const rig = new Rig().start().publish('p', 5).sync();
  fs.rmSync(join(rig.dir, 'segment-000000.mcap'));
  const records = await recordsOf(rig.poll(1000).publish('p', 5).seal().dir);
  expect(payloadsOf(records, 'recorder_fault')).toMatchObject([{ fault: 'write_failed' }]);
  expect(rig.manifest.losses).toMatchObject([{ cause: 'missing_segment' }]);
});

test('seq is exact past 2^32', async () => {
  const rig = new Rig().start();
  rig.client('p');
  rig.close();
  patch(join(rig.config.runtime_dir, 'p@0.ring'), (bytes) => bytes.writeDoubleLE(2 ** 32 - 2, 392));
  rig.published.set('p', 2 ** 32 - 2);
  expect(accountedSeqs(await recordsOf(rig.start().publish('p', 4).seal().dir), 'p')).toEqual(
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
  ['a FIFO', (path) => (fs.rmSync(path), execFileSync('mkfifo', [path]))],
  ['a link', (path) => (fs.rmSync(path), fs.symlinkSync('/dev/zero', path))],
  ['a path as its producer id', withProducerId('../../escape')],
  ["the recorder's id", withProducerId('fdr_recorder')],
  ['a path as a kind', withKind({ name: '../x', schema: {}, layout: null })],
  ['code as a layout', withKind({ name: 'k', schema: {}, layout: { t: 'process.exit(1)' } })],
  [
    'a bottomless schema',
    withKind(`{"name":"k","layout":null,"schema":{"a":${'['.repeat(50_000)}${']'.repeat(50_000)}}}`),
  ],
])('a ring that is %s costs only itself', async (_, spoil) => {
  const rig = new Rig().start().publish('bad', 5);
  rig.clients.get('bad').close();
  spoil(join(rig.config.runtime_dir, 'bad@0.ring'));
  for (let step = 0; step < 5; step++) rig.publish('good', 2).poll(1000);
  expect(unsynced(rig.sync())).toBe(0);
  const records = await recordsOf(rig.seal().dir);
  expect(accountedSeqs(records, 'good')).toEqual(range(10));
  expect(payloadsOf(records, 'recorder_fault')).toMatchObject([{ fault: 'ring_damaged' }]);
  expect(verifyFlight(rig.dir).ok).toBe(true);
});

test('a producer whose ring was set aside is told, instead of publishing into nothing', () => {
  const rig = new Rig().start().publish('p', 1).sync();
  const fd = fs.openSync(join(rig.config.runtime_dir, 'p@0.ring'), 'r+');
  fs.writeSync(fd, 'scribble', 0);
  fs.closeSync(fd);
  rig.poll().poll().poll();
  expect(rig.client('p').publish(Count, { n: 1 })).toMatchObject({
    ok: false,
    message: expect.stringContaining('open it again'),
  });
});

test('a live ring is still recorded after its folder has been cleared', async () => {
  const rig = new Rig().start().publish('p', 3).sync();
  fs.rmSync(rig.config.runtime_dir, { recursive: true });
  rig.poll(1000).publish('p', 3).publish('later', 2).poll(1000);
  const records = await recordsOf(rig.seal().dir);
  expect([accountedSeqs(records, 'p'), accountedSeqs(records, 'later')]).toEqual([range(6), range(2)]);
});

test('the flight store offers only finished files, and retention takes an uploaded flight before an older one', async () => {
  const rig = new Rig({ config: { max_total_bytes: 200_000, segment_max_age_s: 1 } });
  const noise = seededRandom(4);
  for (let flight = 0; flight < 2; flight++) rig.start(randomUUID()).publish('p', 1000, noise).seal();
  rig.start(randomUUID()).poll().poll(1000).sync();
  const store = openFlightStore(rig.config.flights_dir);
  const [, second, open] = await store.pending();
  expect([second.files.at(-1).name, open.hashes, open.files.map(({ name }) => name)]).toEqual([
    'manifest.sha256',
    null,
    ['segment-000000.mcap'],
  ]);
  await store.markUploaded(second);
  expect((await store.pending()).map(({ number }) => number)).toEqual([1, 3]);
  while (rig.reports.length === 0) rig.publish('p', 300, noise).poll(1000);
  expect(rig.reports[0].msg).toContain('Deleted flight 2');
});
