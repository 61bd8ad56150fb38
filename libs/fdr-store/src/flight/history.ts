import { errorCode } from '@flight-companion/contracts';
import { withFile, type Disk, type ReadableFile } from '../disk.js';
import { Op } from '../mcap/records.js';
import { scan } from '../mcap/scan.js';
import { Ledger, parseLedgerEntry, type Cut, type LedgerEntry } from './ledger.js';
import { segmentIndexes, writtenSegmentPath } from './names.js';

export interface SegmentLimit {
  /** Bytes from here on are not part of the flight. */
  readonly bytes: number;
  /** They had been synced, so something damaged them. */
  readonly isLoss: boolean;
}

/** The cut that a segment declares, null if it declares none, or undefined if it has no checkpoint yet. */
export function declaredCut(disk: Disk, dir: string, index: number): Cut | null | undefined {
  try {
    return withFile(disk, writtenSegmentPath(disk, dir, index), (file) => {
      for (const item of scan(file, { isOwn: true, isShallow: true })) {
        if (item.type === 'chunk' && item.checkpoint)
          return parseLedgerEntry(item.checkpoint.state)?.cut ?? null;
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
    const cut = limits.get(index)?.bytes === 0 ? undefined : declaredCut(disk, dir, index);
    if (!cut) continue;
    for (const earlier of indexes.filter((each) => each >= cut.index && each < index)) {
      limits.set(earlier, { bytes: earlier === cut.index ? cut.bytes : 0, isLoss: cut.is_loss });
    }
  }
  return limits;
}

export interface FlightTail {
  readonly ledger: Ledger;
  /** Where the last chunk with a checkpoint ends. Index -1 when there is none. */
  readonly end: { readonly index: number; readonly bytes: number };
  readonly nextIndex: number;
}

/** Works out from the segments alone how far an unsealed flight got, and makes that much durable. */
export function readTail(disk: Disk, dir: string): FlightTail {
  const indexes = segmentIndexes(disk, dir);
  const newestFirst: LedgerEntry[][] = [];
  let end: FlightTail['end'] | undefined;
  for (const index of indexes.toReversed()) {
    const { entries, bytes } = withFile(disk, writtenSegmentPath(disk, dir, index), (file) => {
      // What a killed recorder wrote may be only in the page cache, and ring space is about to be released for it.
      if (!end) file.sync();
      return readEntries(file);
    });
    if (entries.length > 0) end ??= { index, bytes };
    newestFirst.push(entries);
    if (entries[0]?.is_whole) break;
  }
  disk.syncDir(dir);
  const ledger = new Ledger();
  for (const entries of newestFirst.reverse()) for (const entry of entries) ledger.apply(entry);
  return { ledger, end: end ?? { index: -1, bytes: 0 }, nextIndex: (indexes.at(-1) ?? -1) + 1 };
}

function readEntries(file: ReadableFile): { entries: LedgerEntry[]; bytes: number } {
  const entries: LedgerEntry[] = [];
  let bytes = 0;
  for (const item of scan(file, { isOwn: true, isShallow: true })) {
    const entry =
      item.type === 'chunk' && item.checkpoint ? parseLedgerEntry(item.checkpoint.state) : undefined;
    const isItsIndex = item.type === 'record' && item.opcode === Op.messageIndex && item.offset === bytes;
    if (entry) entries.push(entry);
    if (entry || isItsIndex) bytes = item.end;
  }
  return { entries, bytes };
}
