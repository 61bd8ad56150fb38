// Reads the LZ4 frame format (https://github.com/lz4/lz4/tree/dev/doc), which other tools put in MCAP chunks.
// @foxglove/wasm-lz4 keeps one context that it never resets, so a damaged chunk would cost the sound ones after it.
import { Fields } from './records.js';

const FRAME_MAGIC = 0x184d2204;
const SKIPPABLE_MAGIC = 0x184d2a50;
const IS_STORED = 0x8000_0000;
const Flag = { blockChecksum: 0x10, contentSize: 0x08, contentChecksum: 0x04, dictionary: 0x01 } as const;
const MIN_MATCH = 4;

const unsound = () => new RangeError('a chunk does not decompress');

/** Gives at most `size` bytes, or throws RangeError. */
export function decompressLz4(bytes: Buffer, size: number): Buffer {
  const out = Buffer.allocUnsafe(size);
  const input = new Fields(bytes);
  let length = 0;
  while (input.at < bytes.length) {
    const magic = input.u32();
    if (magic >>> 4 === SKIPPABLE_MAGIC >>> 4) input.take(input.u32());
    else if (magic === FRAME_MAGIC) length = readFrame(input, out, length);
    else throw unsound();
  }
  return out.subarray(0, length);
}

function readFrame(input: Fields, out: Buffer, start: number): number {
  const [flags = 0] = input.take(2);
  if (flags >> 6 !== 1 || flags & Flag.dictionary) throw unsound();
  input.take(flags & Flag.contentSize ? 9 : 1);
  let length = start;
  for (let prefix = input.u32(); prefix !== 0; prefix = input.u32()) {
    const block = input.take(prefix % IS_STORED);
    if (flags & Flag.blockChecksum && input.u32() !== xxh32(block)) throw unsound();
    if (prefix < IS_STORED) length = readBlock(block, out, length);
    else if (length + block.length > out.length) throw unsound();
    else length += block.copy(out, length);
  }
  // MCAP's own CRC is optional, and this may be the only one.
  if (flags & Flag.contentChecksum && input.u32() !== xxh32(out.subarray(start, length))) throw unsound();
  return length;
}

/** A block is a run of sequences: some literal bytes, and then a copy of earlier output. The last has no copy. */
function readBlock(block: Buffer, out: Buffer, start: number): number {
  let at = 0;
  let length = start;
  const extended = (nibble: number) => {
    let count = nibble;
    let hasMore = nibble === 15;
    while (hasMore) {
      const byte = block.readUInt8(at);
      at++;
      count += byte;
      hasMore = byte === 255;
    }
    return count;
  };
  for (;;) {
    const token = block.readUInt8(at);
    at++;
    const literals = extended(token >> 4);
    if (at + literals > block.length || length + literals > out.length) throw unsound();
    for (const end = at + literals; at < end;) out[length++] = block[at++] ?? 0;
    if (at === block.length) return length;
    const distance = block.readUInt16LE(at);
    at += 2;
    const end = length + MIN_MATCH + extended(token & 15);
    if (distance === 0 || distance > length || end > out.length) throw unsound();
    // Byte by byte, since a copy may overlap itself.
    for (; length < end; length++) out[length] = out[length - distance] ?? 0;
  }
}

const P1 = 0x9e3779b1;
const P2 = 0x85ebca77;
const P3 = 0xc2b2ae3d;
const P4 = 0x27d4eb2f;
const P5 = 0x165667b1;
const rotate = (value: number, bits: number) => (value << bits) | (value >>> (32 - bits));
const mix = (state: number, word: number, before: number, bits: number, after: number) =>
  Math.imul(rotate((state + Math.imul(word, before)) | 0, bits), after);

/** xxHash32, with seed 0. */
function xxh32(bytes: Buffer): number {
  const striped = bytes.length & ~15;
  const lanes = Int32Array.of(P1 + P2, P2, 0, -P1);
  let at = 0;
  for (; at < striped; at += 4)
    lanes[(at >> 2) & 3] = mix(lanes[(at >> 2) & 3] ?? 0, bytes.readInt32LE(at), P2, 13, P1);
  const merged = [1, 7, 12, 18].reduce((sum, bits, lane) => sum + rotate(lanes[lane] ?? 0, bits), 0);
  let hash = ((striped > 0 ? merged : P5) + bytes.length) | 0;
  for (; at + 4 <= bytes.length; at += 4) hash = mix(hash, bytes.readInt32LE(at), P3, 17, P4);
  for (; at < bytes.length; at++) hash = mix(hash, bytes[at] ?? 0, P5, 11, P1);
  hash = Math.imul(hash ^ (hash >>> 15), P2);
  hash = Math.imul(hash ^ (hash >>> 13), P3);
  return (hash ^ (hash >>> 16)) >>> 0;
}
