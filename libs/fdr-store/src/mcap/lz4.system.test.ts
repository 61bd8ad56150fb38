import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { systemTest, tempDir } from '@flight-companion/test-support';
import { McapWriter, TempBuffer } from '@mcap/core';
import fc from 'fast-check';
import { expect } from 'vitest';
import { verifyFlight } from '../index.js';
import { range, recordsOf } from '../recorder.fixture.js';
import { decompressLz4 } from './lz4.js';

const lz4 = (input, ...flags) => execFileSync('lz4', ['-c', ...flags], { input, maxBuffer: 2 ** 24 });
/** Runs and noise, long enough to span several blocks of 64 KiB. */
const data = fc
  .array(fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 40 }), fc.constantFrom(1, 1, 3, 400, 5000)), {
    maxLength: 8,
  })
  .map((runs) => Buffer.concat(runs.flatMap(([bytes, times]) => Array(times).fill(bytes))));

systemTest("whatever lz4's own tool writes, with any of its options, is read back", ['lz4'], () => {
  fc.assert(
    fc.property(
      data,
      fc.subarray(['-9', '-B4', '-BD', '-BX', '--no-frame-crc', '--content-size']),
      (bytes, flags) => {
        const frame = lz4(bytes, ...flags, '-q');
        const skippable = Buffer.from('502a4d1801000000ff', 'hex');
        const both = decompressLz4(Buffer.concat([frame, skippable, frame]), 2 * bytes.length);
        expect(both.equals(Buffer.concat([bytes, bytes]))).toBe(true);
      },
    ),
    { numRuns: 150 },
  );
});

systemTest(
  'a frame that is changed or cut gives a RangeError or the right bytes, and never other bytes',
  ['lz4'],
  () => {
    const bytes = Buffer.from(range(200).join(',').repeat(3));
    const frame = lz4(bytes);
    for (let at = 1; at < frame.length; at++) {
      for (const spoilt of [
        frame.subarray(0, at),
        Buffer.from(frame).fill(frame[at] ^ (1 << (at % 8)), at, at + 1),
      ]) {
        let read = bytes;
        try {
          read = decompressLz4(spoilt, bytes.length);
        } catch (error) {
          expect(error).toBeInstanceOf(RangeError);
        }
        expect(read.equals(bytes)).toBe(true);
      }
    }
  },
);

systemTest(
  "another tool's lz4 file verifies and exports, and a damaged chunk costs only itself",
  ['lz4'],
  async () => {
    const writable = new TempBuffer();
    const writer = new McapWriter({
      writable,
      chunkSize: 500,
      compressChunk: (bytes) => ({ compression: 'lz4', compressedData: lz4(bytes) }),
      repeatChannels: true,
    });
    await writer.start({ profile: '', library: 'other' });
    const channelId = await writer.registerChannel({
      topic: '/count',
      schemaId: 0,
      messageEncoding: 'json',
      metadata: new Map(),
    });
    for (const n of range(100))
      await writer.addMessage({
        channelId,
        sequence: n,
        logTime: BigInt(n),
        publishTime: 0n,
        data: Buffer.from(`{"n":${n}}`),
      });
    await writer.end();
    const path = join(tempDir(), 'other.mcap');
    writeFileSync(path, writable.get());
    expect(verifyFlight(path)).toMatchObject({ ok: true, messages: 100 });
    expect((await recordsOf(path)).map(({ payload }) => payload.n)).toEqual(range(100));

    const bytes = readFileSync(path);
    bytes[bytes.indexOf('lz4', bytes.indexOf('lz4') + 1) + 40] ^= 1;
    writeFileSync(path, bytes);
    const { ok, messages } = verifyFlight(path);
    expect(ok).toBe(false);
    expect(messages > 80 && messages < 100).toBe(true);
  },
);
