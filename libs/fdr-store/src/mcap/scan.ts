import { crc32 } from 'node:zlib';
import { errorCode, errorMessage } from '@flight-companion/contracts';
import { readRange, type ReadableFile } from '../disk.js';
import { CHECKPOINT_MARK, decodeCheckpoint, type Checkpoint } from './checkpoint.js';
import { decompressLz4 } from './lz4.js';
import { Fields, FRAME_BYTES, LIBRARY, MAGIC, Op, readU64 } from './records.js';
import { decompress } from './zstd.js';

/** Nothing larger is read into memory. */
const MAX_RECORD_BYTES = 256 * 1024 * 1024;
const PEEK_BYTES = 64;
const SEARCH_BYTES = 256 * 1024;
const SKIP_UNREADABLE_BYTES = 4096;
const ZSTD_MARK = Buffer.from('\x04\0\0\0zstd', 'latin1');
const LZ4_MARK = Buffer.from('\x03\0\0\0lz4', 'latin1');
/** Where a chunk record names its compression. */
const MARK_OFFSET = FRAME_BYTES + 28;

interface Span {
  readonly offset: number;
  readonly end: number;
}

export interface ScannedChunk extends Span {
  readonly type: 'chunk';
  readonly compressed: Buffer;
  /** The records inside, checked against the chunk's CRC. Empty in a shallow scan. */
  readonly records: Buffer;
  readonly checkpoint: Checkpoint | undefined;
}

export type Scanned =
  | ScannedChunk
  /** Any other record. `bytes` has a Schema, Channel or Message whole, and of the rest only the start. */
  | (Span & { readonly type: 'record'; readonly opcode: number; readonly bytes: Buffer })
  | (Span & { readonly type: 'damage'; readonly reason: string });

export interface ScanOptions {
  /** The recorder wrote the file, so anything that it would not have written is damage. */
  readonly isOwn: boolean;
  readonly from?: number;
  readonly limit?: number | undefined;
  /** Trust a chunk whose checkpoint matches, without decompressing it. */
  readonly isShallow?: boolean;
}

/**
 * Walks an MCAP file's data section in flat memory, ending with DataEnd or the footer if there is one.
 * After damage it searches for the next chunk, so one bad chunk costs only itself.
 */
export function* scan(file: ReadableFile, options: ScanOptions): Generator<Scanned, void> {
  const limit = Math.min(file.size(), options.limit ?? Infinity);
  let offset = options.from ?? 0;
  let checkpoint: Checkpoint | undefined;
  while (offset < limit) {
    let item: Scanned;
    try {
      if (offset === 0) {
        if (!readRange(file, 0, MAGIC.length).equals(MAGIC))
          throw new RangeError('it does not start like an MCAP file');
        offset = MAGIC.length;
        continue;
      }
      item = readRecord(file, offset, limit, options, checkpoint);
      const isCheckpoint = options.isOwn && item.type === 'record' && item.opcode === Op.checkpoint;
      checkpoint =
        item.type === 'record' && isCheckpoint
          ? decodeCheckpoint(item.bytes.subarray(FRAME_BYTES))
          : undefined;
    } catch (error) {
      // A bad sector is damage. Any other failure of the disk says nothing about the file.
      if (!(error instanceof RangeError) && errorCode(error) !== 'EIO') throw error;
      checkpoint = undefined;
      const reason = errorCode(error) === 'ERR_OUT_OF_RANGE' ? 'a record is cut short' : errorMessage(error);
      item = { type: 'damage', offset, end: findNextChunk(file, offset + 1, limit), reason };
    }
    yield item;
    if (item.type === 'record' && (item.opcode === Op.dataEnd || item.opcode === Op.footer)) return;
    offset = item.end;
  }
}

/** The records of a chunk that a shallow scan has found. Empty if they are damaged. */
export function recordsOf(file: ReadableFile, chunk: Span): Buffer {
  const [item] = scan(file, { isOwn: true, from: chunk.offset, limit: chunk.end });
  return item?.type === 'chunk' ? item.records : Buffer.alloc(0);
}

/** Whether the recorder wrote this file, going by its header. */
export function isOwnSegment(file: ReadableFile): boolean {
  return readRange(file, MAGIC.length + FRAME_BYTES + 8, LIBRARY.length).toString('latin1') === LIBRARY;
}

function readRecord(
  file: ReadableFile,
  offset: number,
  limit: number,
  options: ScanOptions,
  checkpoint?: Checkpoint,
): Scanned {
  const start = readRange(file, offset, Math.min(PEEK_BYTES, limit - offset));
  if (start.length < FRAME_BYTES) throw new RangeError('a record is cut short');
  const opcode = start[0] ?? 0;
  const length = readU64(start, 1);
  const end = offset + FRAME_BYTES + length;
  if (opcode === 0) throw new RangeError('there are zeros where a record should be');
  if (end > limit) throw new RangeError('a record is cut short');
  if (options.isOwn && !fitsOwnLayout(opcode, length, start, offset))
    throw new RangeError("a record's framing is broken");

  const isNeeded =
    [Op.chunk, Op.schema, Op.channel, Op.message].some((op) => op === opcode) ||
    (options.isOwn && opcode === Op.checkpoint);
  if (!isNeeded) return { type: 'record', opcode, offset, end, bytes: start };
  if (length > MAX_RECORD_BYTES) throw new RangeError('a record is over the limit of 256 MiB');
  const bytes = readRange(file, offset, end - offset);
  if (opcode !== Op.chunk) return { type: 'record', opcode, offset, end, bytes };
  return { type: 'chunk', offset, end, ...openChunk(bytes.subarray(FRAME_BYTES), options, checkpoint) };
}

/** Framing has no CRC, and a wrong length that was believed could jump over good chunks. */
function fitsOwnLayout(opcode: number, length: number, start: Buffer, offset: number): boolean {
  switch (opcode) {
    case Op.header:
      return offset === MAGIC.length && length === 8 + LIBRARY.length;
    case Op.checkpoint:
      return start.subarray(FRAME_BYTES, FRAME_BYTES + 8).equals(CHECKPOINT_MARK);
    case Op.chunk:
      return (
        start.indexOf(ZSTD_MARK, MARK_OFFSET) === MARK_OFFSET &&
        length === 44 + readU64(start, FRAME_BYTES + 36)
      );
    case Op.messageIndex:
      return length === 6 + start.readUInt32LE(FRAME_BYTES + 2);
    case Op.dataEnd:
      return length === 4;
    default:
      return false;
  }
}

function openChunk(body: Buffer, options: ScanOptions, before: Checkpoint | undefined) {
  const fields = new Fields(body);
  fields.take(16);
  const size = fields.u64();
  const crc = fields.u32();
  const compression = fields.text();
  const compressed = fields.take(fields.u64());
  const checkpoint = before?.chunkCrc === crc32(compressed) ? before : undefined;
  if (options.isShallow && checkpoint) return { compressed, records: Buffer.alloc(0), checkpoint };

  const records = expand(compression, compressed, size);
  // Elsewhere a CRC of zero means that none was computed. The recorder always computes one.
  const isChecked = options.isOwn || crc !== 0;
  if (records.length !== size || (isChecked && crc32(records) !== crc))
    throw new RangeError('a chunk fails its CRC');
  return { compressed, records, checkpoint };
}

function expand(compression: string, bytes: Buffer, size: number): Buffer {
  if (compression === '') return bytes;
  if (compression !== 'zstd' && compression !== 'lz4')
    throw new RangeError(`a chunk uses ${JSON.stringify(compression)} compression, and not zstd or lz4`);
  if (size > MAX_RECORD_BYTES) throw new RangeError('a chunk claims to be over the limit of 256 MiB');
  return compression === 'zstd' ? decompress(bytes, size) : decompressLz4(bytes, size);
}

/** The offset of the next thing that looks like a checkpoint or a compressed chunk, or `limit`. */
function findNextChunk(file: ReadableFile, from: number, limit: number): number {
  const overlap = MARK_OFFSET + ZSTD_MARK.length;
  let step = SEARCH_BYTES;
  for (let start = from; start < limit;) {
    let window: Buffer;
    try {
      window = readRange(file, start, Math.min(step + overlap, limit - start));
    } catch (error) {
      if (errorCode(error) !== 'EIO') throw error;
      if (step === SKIP_UNREADABLE_BYTES) start += step;
      step = SKIP_UNREADABLE_BYTES;
      continue;
    }
    const found = [
      window.indexOf(CHECKPOINT_MARK, FRAME_BYTES) - FRAME_BYTES,
      ...[ZSTD_MARK, LZ4_MARK].map((mark) => window.indexOf(mark, MARK_OFFSET) - MARK_OFFSET),
    ].filter((at) => at >= 0);
    if (found.length > 0) return start + Math.min(...found);
    start += step;
  }
  return limit;
}
