import { errorCode } from '@flight-companion/contracts';
import { withFile, type Disk, type ReadableFile } from '../disk.js';
import { Op } from '../mcap/records.js';
import { recordsOf, scan, type ScannedChunk } from '../mcap/scan.js';
import { latchedIn, type LatchedRecord } from './latched.js';
import { segmentIndexes, writtenSegmentPath } from './names.js';
import { FlightProgress, parseProgressEntry, type ResumePoint, type ProgressEntry } from './progress.js';

export interface SegmentLimit {
  /** Bytes from here on are not part of the flight. */
  readonly bytes: number;
  /** They had been synced, so something damaged them. */
  readonly isLoss: boolean;
}

/** The resume point that a segment declares, null if it declares none, or undefined if it has no checkpoint yet. */
export function declaredResumePoint(disk: Disk, dir: string, index: number): ResumePoint | null | undefined {
  try {
    return withFile(disk, writtenSegmentPath(disk, dir, index), (file) => {
      for (const item of scan(file, { isOwn: true, isShallow: true })) {
        if (item.type === 'chunk' && item.checkpoint)
          return parseProgressEntry(item.checkpoint.state)?.cut ?? null;
      }
      return undefined;
    });
  } catch (error) {
    // Retention has just deleted it.
    if (errorCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Where later segments say that earlier ones end. */
export function segmentLimits(disk: Disk, dir: string): Map<number, SegmentLimit> {
  const limits = new Map<number, SegmentLimit>();
  const indexes = segmentIndexes(disk, dir);
  for (const index of indexes.toReversed()) {
    const point = limits.get(index)?.bytes === 0 ? undefined : declaredResumePoint(disk, dir, index);
    if (!point) continue;
    for (const earlier of indexes.filter((each) => each >= point.index && each < index)) {
      limits.set(earlier, { bytes: earlier === point.index ? point.bytes : 0, isLoss: point.is_loss });
    }
  }
  return limits;
}

export interface FlightTail {
  readonly progress: FlightProgress;
  /** Where the last chunk with a checkpoint ends. Index -1 when there is none. */
  readonly end: { readonly index: number; readonly bytes: number };
  readonly nextIndex: number;
  /** Those in force at that end. */
  readonly latched: readonly LatchedRecord[];
}

/** Works out from the segments alone how far an unsealed flight got, and makes that much durable. */
export function readTail(disk: Disk, dir: string): FlightTail {
  const indexes = segmentIndexes(disk, dir);
  const newestFirst: ProgressEntry[][] = [];
  let end: FlightTail['end'] | undefined;
  let latched: LatchedRecord[] = [];
  for (const index of indexes.toReversed()) {
    const found = withFile(disk, writtenSegmentPath(disk, dir, index), (file) => {
      // What a killed recorder wrote may be only in the page cache, and ring space is about to be released for it.
      if (!end) file.sync();
      const { entries, bytes, latchedChunks } = readEntries(file);
      if (entries.length > 0 && !end) {
        latched = latchedIn(latchedChunks, dir);
        end = { index, bytes };
      }
      return entries;
    });
    newestFirst.push(found);
    if (found[0]?.is_whole) break;
  }
  disk.syncDir(dir);
  const progress = new FlightProgress();
  for (const entries of newestFirst.reverse()) for (const entry of entries) progress.apply(entry);
  return { progress, end: end ?? { index: -1, bytes: 0 }, nextIndex: (indexes.at(-1) ?? -1) + 1, latched };
}

/** The latched records in force at a flight's end. It only reads. */
export function latchedAtEnd(disk: Disk, dir: string): LatchedRecord[] {
  const index = segmentIndexes(disk, dir).at(-1);
  if (index === undefined) return [];
  return withFile(disk, writtenSegmentPath(disk, dir, index), (file) =>
    latchedIn(readEntries(file).latchedChunks, dir),
  );
}

function readEntries(file: ReadableFile) {
  const entries: ProgressEntry[] = [];
  const withLatched: Pick<ScannedChunk, 'offset' | 'end'>[] = [];
  let bytes = 0;
  for (const item of scan(file, { isOwn: true, isShallow: true })) {
    const entry =
      item.type === 'chunk' && item.checkpoint ? parseProgressEntry(item.checkpoint.state) : undefined;
    const isItsIndex = item.type === 'record' && item.opcode === Op.messageIndex && item.offset === bytes;
    if (entry) entries.push(entry);
    if (entry?.has_latched) withLatched.push({ offset: item.offset, end: item.end });
    if (entry || isItsIndex) bytes = item.end;
  }
  function* chunks() {
    for (const chunk of withLatched) yield recordsOf(file, chunk);
  }
  return { entries, bytes, latchedChunks: chunks() };
}
