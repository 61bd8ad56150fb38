import { join } from 'node:path';
import type { FdrConfig } from '@flight-companion/contracts';
import type { Disk } from '../disk.js';
import { tryReadManifest } from '../flight/manifest-file.js';
import {
  flightName,
  flightNumbers,
  isOwnFile,
  MANIFEST,
  segmentIndexOf,
  uploadMarkPath,
} from '../flight/names.js';

const GIB = 2 ** 30;

export interface Limits {
  readonly capBytes: number;
  readonly floorBytes: number;
  readonly segmentBytes: number;
}

/** Segments are what retention deletes, so on a small disk they are small too. */
export function limitsFor(config: FdrConfig, diskBytes: number): Limits {
  const room = Math.min(config.max_total_bytes, diskBytes > 0 ? diskBytes : Infinity);
  return {
    capBytes: config.max_total_bytes,
    floorBytes: config.min_free_bytes ?? Math.min(GIB, Math.floor(diskBytes / 20)),
    segmentBytes: Math.min(config.segment_max_bytes, Math.floor(room / 8)),
  };
}

/** An earlier flight, or one finished segment of the flight being recorded. */
export interface StoredItem {
  readonly flightNumber: number;
  /** Null for a whole flight. */
  readonly segmentIndex: number | null;
  readonly dir: string;
  /** The manifest is last, so that a deletion that was cut off is finished by the next one. */
  readonly files: readonly string[];
  readonly bytes: number;
  /** The file that says that the fleet has it. */
  readonly mark?: string;
}

/** Which limit is broken, if any. Room is kept for a whole segment, so that growing breaks neither. */
export function brokenLimit(limits: Limits, items: readonly StoredItem[], freeBytes: number | null) {
  const total = items.reduce((sum, item) => sum + item.bytes, limits.segmentBytes);
  if (total > limits.capBytes) return 'total_cap';
  return freeBytes !== null && freeBytes - limits.segmentBytes < limits.floorBytes
    ? 'free_space_floor'
    : undefined;
}

/** Earlier flights: the uploaded ones and then the rest, each oldest first. Only files that the recorder writes, in folders with its manifest, are listed. */
export function earlierFlights(disk: Disk, flightsDir: string, current: number): StoredItem[] {
  const items = flightNumbers(disk, flightsDir).flatMap((flightNumber) => {
    const dir = join(flightsDir, flightName(flightNumber));
    try {
      const manifest =
        flightNumber !== current && disk.isRealDir(dir) ? tryReadManifest(disk, dir) : undefined;
      if (manifest?.flight_number !== flightNumber) return [];
      const files = [...disk.list(dir).filter((name) => isOwnFile(name) && name !== MANIFEST), MANIFEST];
      const mark = uploadMarkPath(flightsDir, manifest.flight_id);
      return [
        {
          flightNumber,
          segmentIndex: null,
          dir,
          files,
          bytes: bytesOf(disk, dir, files),
          ...(disk.sizeOf(mark) !== undefined && { mark }),
        },
      ];
    } catch {
      // Unreadable, or written by a newer release: not this recorder's to delete.
      return [];
    }
  });
  return items.sort((a, b) => Number('mark' in b) - Number('mark' in a));
}

/** The segments of the flight being recorded that come before `openIndex`, oldest first. */
export function earlierSegments(
  disk: Disk,
  dir: string,
  flightNumber: number,
  openIndex: number,
): StoredItem[] {
  const filesOf = new Map<number, string[]>();
  for (const name of disk.list(dir)) {
    const index = segmentIndexOf(name);
    if (index !== undefined && index < openIndex) filesOf.set(index, [...(filesOf.get(index) ?? []), name]);
  }
  return [...filesOf]
    .sort(([a], [b]) => a - b)
    .map(([segmentIndex, files]) => ({
      flightNumber,
      segmentIndex,
      dir,
      files,
      bytes: bytesOf(disk, dir, files),
    }));
}

export function deleteStored(disk: Disk, item: StoredItem): void {
  for (const file of item.files) disk.remove(join(item.dir, file));
  if (item.segmentIndex === null) disk.removeDirIfEmpty(item.dir);
  if (item.mark !== undefined) disk.remove(item.mark);
}

const bytesOf = (disk: Disk, dir: string, files: string[]) =>
  files.reduce((sum, file) => sum + (disk.sizeOf(join(dir, file)) ?? 0), 0);
