import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { readRange, type ReadableFile } from '../disk.js';
import { FOOTER_BYTES, forEachRecord, FRAME_BYTES, MAGIC, Op, readU64 } from './records.js';
import type { FinishedSegment } from './segment-file.js';

const BLOCK_BYTES = 1024 * 1024;
const MAX_SUMMARY_BYTES = 256 * 1024 * 1024;
const DATA_END_BYTES = FRAME_BYTES + 4;
/** Six counts come before the two times in a Statistics record. */
const STATISTICS_TIMES = 26;

export function forEachBlock(
  file: ReadableFile,
  from: number,
  to: number,
  visit: (block: Buffer) => void,
): void {
  const block = Buffer.allocUnsafeSlow(Math.min(BLOCK_BYTES, Math.max(0, to - from)));
  for (let at = from; at < to; at += block.length) {
    const wanted = block.subarray(0, Math.min(block.length, to - at));
    visit(wanted.subarray(0, file.read(wanted, at)));
  }
}

export function crcOfRange(file: ReadableFile, from: number, to: number): number {
  let crc = 0;
  forEachBlock(file, from, to, (block) => {
    crc = crc32(block, crc);
  });
  return crc;
}

export function sha256Of(file: ReadableFile, onBytes?: (count: number) => void): string {
  const hash = createHash('sha256');
  forEachBlock(file, 0, file.size(), (block) => {
    hash.update(block);
    onBytes?.(block.length);
  });
  return hash.digest('hex');
}

export interface Summary {
  /** 0 when the file has no summary section. */
  readonly start: number;
  /** From the Statistics record, if there is one. */
  readonly messages: number | undefined;
  readonly times: { readonly startNs: bigint; readonly endNs: bigint } | undefined;
  readonly records: Buffer;
}

/** Reads and checks the footer and the summary. Throws RangeError, saying what is wrong. */
export function readSummary(file: ReadableFile): Summary {
  const footerAt = file.size() - MAGIC.length - FOOTER_BYTES;
  const ending = footerAt < MAGIC.length ? undefined : readRange(file, footerAt, FOOTER_BYTES + MAGIC.length);
  if (
    ending?.[0] !== Op.footer ||
    readU64(ending, 1) !== 20 ||
    !ending.subarray(FOOTER_BYTES).equals(MAGIC)
  ) {
    throw new RangeError('it has no footer: it is unfinished or cut short');
  }
  const start = readU64(ending, FRAME_BYTES);
  const crc = ending.readUInt32LE(FOOTER_BYTES - 4);
  const length = start === 0 ? 0 : footerAt - start;
  if (length < 0 || length > MAX_SUMMARY_BYTES) throw new RangeError('its footer points to no summary');
  const summary = readRange(file, footerAt - length, length + FOOTER_BYTES - 4);
  if (crc !== 0 && crc32(summary) !== crc) throw new RangeError('its summary fails its CRC');
  let messages: number | undefined;
  let times: Summary['times'];
  forEachRecord(summary.subarray(0, length), (opcode, at) => {
    if (opcode !== Op.statistics) return;
    messages = readU64(summary, at);
    const timesAt = at + STATISTICS_TIMES;
    times = { startNs: summary.readBigInt64LE(timesAt), endNs: summary.readBigInt64LE(timesAt + 8) };
  });
  return { start, messages, times, records: summary.subarray(0, length) };
}

/** Describes one of the recorder's segments if it is finished and every byte passes its CRC. */
export function describeIfIntact(file: ReadableFile): FinishedSegment | undefined {
  try {
    const { start, messages } = readSummary(file);
    const dataEndAt = start - DATA_END_BYTES;
    const dataEnd = dataEndAt > 0 ? readRange(file, dataEndAt, DATA_END_BYTES) : undefined;
    const hasSummaryCrc = readRange(file, file.size() - MAGIC.length - 4, 4).readUInt32LE() !== 0;
    if (messages === undefined || !hasSummaryCrc || dataEnd?.[0] !== Op.dataEnd || readU64(dataEnd, 1) !== 4)
      return undefined;
    if (dataEnd.readUInt32LE(FRAME_BYTES) !== crcOfRange(file, 0, dataEndAt)) return undefined;
    return { bytes: file.size(), messages, sha256: sha256Of(file) };
  } catch {
    // Whatever it was, the scan that follows meets it again and says where.
    return undefined;
  }
}
