import * as fs from 'node:fs';
import { join } from 'node:path';
import { defineRecordKind } from '@flight-companion/contracts';
import { tempDir, waitFor } from '@flight-companion/test-support';
import { McapWriter, TempBuffer } from '@mcap/core';
import { Type } from '@sinclair/typebox';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { exportCsv, findFlight, listFlights, readFlight, recoverFlight, verifyFlight } from '../index.js';
import { compress } from '../mcap/zstd.js';
import { accountedSeqs, range, recordsOf, RecorderFixture } from '../recorder.fixture.js';
import { readBlocks } from './blocks.js';

const problemsOf = (path) =>
  [...new Set(verifyFlight(path).problems.map(({ problem, file }) => `${problem} ${file}`))].sort();

function threeSegments() {
  const fixture = new RecorderFixture({ config: { segment_max_age_s: 1 } }).start();
  return fixture.publish('p', 5).poll().poll(1000).publish('p', 5).poll().poll(1000).publish('q', 5).seal();
}

test('verify names each changed, missing and extra file', () => {
  const { dir } = threeSegments();
  expect(verifyFlight(dir)).toMatchObject({ ok: true, messages: 19, bundle_status: 'sealed' });
  fs.appendFileSync(join(dir, 'manifest.json'), ' ');
  fs.truncateSync(join(dir, 'segment-000000.mcap'), 500);
  fs.rmSync(join(dir, 'segment-000001.mcap'));
  fs.writeFileSync(join(dir, 'notes.txt'), '');
  expect(problemsOf(dir)).toEqual([
    'changed manifest.json',
    'changed segment-000000.mcap',
    'damaged segment-000000.mcap',
    'extra notes.txt',
    'missing segment-000001.mcap',
  ]);
  expect(verifyFlight(dir).bundle_status).toBe('verification_failed');
});

test('the index spares unwanted chunks, and a segment without one is read whole', async () => {
  const { dir } = threeSegments();
  const read = async (wants) => {
    const found = [];
    const damage = [];
    for await (const block of readBlocks(dir, { wants, onDamage: (text) => damage.push(text) }))
      block(({ channel, epochNs }) => found.push([channel.kind, epochNs]));
    return { found, damage };
  };
  const all = (await read()).found;
  expect(await read(() => true)).toEqual({ found: all, damage: [] });
  expect((await read(({ kinds }) => kinds.includes('flight_footer'))).found).toEqual(all.slice(-1));
  const [, firstNs] = all[0];
  expect((await read(({ fromNs, toNs }) => fromNs <= firstNs && firstNs <= toNs)).found).toEqual(
    all.slice(0, 6),
  );

  const path = join(dir, 'segment-000000.mcap');
  const bytes = fs.readFileSync(path);
  fs.writeFileSync(path, bytes.subarray(0, -1));
  expect((await read(() => false)).found).toEqual(all.slice(0, 6));
  bytes[bytes.indexOf('zstd') + 40] ^= 1;
  fs.writeFileSync(path, bytes);
  expect((await read(() => true)).damage).toEqual([expect.stringContaining('a chunk is damaged')]);
});

test('the event loop runs while a flight is read', async () => {
  const { dir } = threeSegments();
  const turns = [];
  let turn = 0;
  for await (const block of readBlocks(dir, { onDamage: expect.unreachable })) {
    block(() => undefined);
    turns.push(turn);
    setImmediate(() => {
      turn++;
    });
  }
  expect(turns.length).toBeGreaterThan(2);
  expect(turns).toEqual(range(turns.length));
});

test('taking a segment out together with its hash does not pass', () => {
  const { dir } = threeSegments();
  const hashes = join(dir, 'manifest.sha256');
  fs.writeFileSync(hashes, fs.readFileSync(hashes, 'utf8').replace(/.*segment-000001.*\n/, ''));
  fs.rmSync(join(dir, 'segment-000001.mcap'));
  expect(problemsOf(dir)).toEqual(['missing segment-000001.mcap']);
});

test('any changed byte of a lone segment fails verification', () => {
  const bytes = fs.readFileSync(join(threeSegments().dir, 'segment-000001.mcap'));
  const path = join(tempDir(), 'lone.mcap');
  fc.assert(
    fc.property(fc.nat(bytes.length - 1), fc.integer({ min: 1, max: 255 }), (at, mask) => {
      fs.writeFileSync(
        path,
        bytes.map((byte, index) => (index === at ? byte ^ mask : byte)),
      );
      return !verifyFlight(path).ok;
    }),
    { numRuns: 1000 },
  );
});

test("files of @mcap/core's writer verify and export, whatever its options", async () => {
  const path = join(tempDir(), 'foreign.mcap');
  const flags = Object.fromEntries(
    ['useChunks', 'useStatistics', 'useSummaryOffsets', 'useMessageIndex', 'repeatChannels'].map((name) => [
      name,
      fc.boolean(),
    ]),
  );
  await fc.assert(
    fc.asyncProperty(fc.record(flags), fc.boolean(), fc.nat(40), async (options, isCompressed, count) => {
      const writable = new TempBuffer();
      const compressChunk = isCompressed
        ? (data) => ({ compression: 'zstd', compressedData: compress(data) })
        : undefined;
      const writer = new McapWriter({ writable, chunkSize: 200, compressChunk, ...options });
      await writer.start({ profile: '', library: 'other' });
      const channelId = await writer.registerChannel({
        schemaId: 0,
        topic: '/imu',
        messageEncoding: 'json',
        metadata: new Map(),
      });
      for (const n of range(count))
        await writer.addMessage({
          channelId,
          sequence: n,
          logTime: 5n,
          publishTime: 5n,
          data: Buffer.from(`{\n"n": ${n}}`),
        });
      await writer.addAttachment({
        name: 'a',
        mediaType: 'b',
        logTime: 0n,
        createTime: 0n,
        data: Buffer.from('data'),
      });
      await writer.end();
      fs.writeFileSync(path, writable.get());
      expect(verifyFlight(path)).toMatchObject({ ok: true, messages: count });
      expect(accountedSeqs(await recordsOf(path), '')).toEqual(range(count));
    }),
  );
});

test('records can be chosen by kind, producer and time', async () => {
  const { dir } = threeSegments();
  const counts = await recordsOf(dir, { kinds: ['count'] });
  expect(counts).toHaveLength(15);
  expect(await recordsOf(dir, { producers: ['q'] })).toEqual(counts.slice(10));
  const headers = await recordsOf(dir, { kinds: ['flight_header'], from: 0.5, to: 1.5 });
  expect(headers.map(({ payload }) => payload.segment_index)).toEqual([1]);
  const at = new Date(counts[7].ts);
  expect(await recordsOf(dir, { from: at, to: at })).toEqual(counts.filter(({ ts }) => ts === counts[7].ts));
});

test('damage is never passed over in silence', async () => {
  const { dir } = threeSegments();
  fs.truncateSync(join(dir, 'segment-000000.mcap'), 500);
  fs.rmSync(join(dir, 'segment-000001.mcap'));
  await expect(recordsOf(dir)).rejects.toMatchObject({ code: 'flight_damaged' });
  const damage = [];
  expect(await recordsOf(dir, { kinds: ['count'], onDamage: (text) => damage.push(text) })).toHaveLength(5);
  expect(damage).toEqual([
    'segment-000001.mcap is missing',
    expect.stringMatching(/^segment-000000.mcap at byte \d+: a record is cut short/),
  ]);
});

test('following an open flight crosses rotations and a recorder restart, and ends at the seal', async () => {
  const fixture = new RecorderFixture({ config: { segment_max_age_s: 1 } }).start().publish('p', 3).sync();
  const seen = [];
  const following = (async () => {
    for await (const record of readFlight(fixture.dir, { follow: true })) seen.push(record);
  })();
  const hasSeen = (count) => waitFor(() => seen.filter(({ kind }) => kind === 'count').length === count);
  await hasSeen(3);
  fixture.poll(1000).publish('p', 3).sync();
  await hasSeen(6);
  fixture.kill();
  fs.appendFileSync(join(fixture.dir, 'segment-000001.mcap'), Buffer.of(0x80, 1, 2));
  fixture.start().publish('p', 3).sync();
  await hasSeen(9);
  fixture.publish('p', 1).seal();
  await following;
  expect(seen).toEqual(await recordsOf(fixture.dir));
});

test('CSV has a column for each leaf, and text stays text', async () => {
  const Note = defineRecordKind(
    'note',
    Type.Object({
      text: Type.String(),
      at: Type.Object({ xy: Type.Array(Type.Number()) }),
      seq: Type.Optional(Type.Null()),
    }),
  );
  const fixture = new RecorderFixture().start();
  fixture.client('p').publish(Note, { text: '=cmd()', at: { xy: [-1] } });
  fixture.client('p').publish(Note, { text: 'a,"b"\nc', at: { xy: [NaN, -Infinity] }, seq: null });
  let csv = '';
  for await (const text of exportCsv(fixture.seal().dir, 'note')) csv += text;
  expect(csv.replace(/^\S+Z,\d+,/gm, '')).toBe(
    'ts,ts_mono_ns,producer_id,seq,text,at.xy[0],at.xy[1],payload.seq\np,0,\'=cmd(),-1,,\np,1,"a,""b""\nc",NaN,-Infinity,\n',
  );
});

test('a flight of a newer format is refused by every reader, and listed as unreadable', async () => {
  const { dir, config } = threeSegments();
  fs.writeFileSync(join(dir, 'manifest.json'), JSON.stringify({ format_version: 4 }));
  const refusal = /flight format 4, and this release reads up to 3. Upgrade/;
  expect(() => verifyFlight(dir)).toThrow(refusal);
  expect(() => recoverFlight(dir)).toThrow(refusal);
  await expect(recordsOf(dir)).rejects.toThrow(refusal);
  expect(listFlights(config.flights_dir)).toMatchObject([
    { state: 'unreadable', problem: expect.stringMatching(refusal) },
  ]);
});

test('the list tells a flight being recorded from an interrupted one, and flights are found by any name', () => {
  const fixture = new RecorderFixture().start().poll();
  const flightsDir = fixture.config.flights_dir;
  expect(listFlights(flightsDir)).toMatchObject([{ state: 'recording' }]);
  fixture.kill();
  expect(listFlights(flightsDir)).toMatchObject([{ state: 'interrupted' }]);
  for (const name of ['1', 'latest', 'flight-000001', fixture.dir])
    expect(findFlight(name, flightsDir)).toBe(fixture.dir);
  expect(() => findFlight('2', flightsDir)).toThrow('There is no flight 2');
  expect(() => findFlight(flightsDir, flightsDir)).toThrow('pass it as --flights-dir');
});
