import { join } from 'node:path';
import { DRAFT_SUFFIX, type Disk } from '../disk.js';

export const MANIFEST = 'manifest.json';
export const HASHES = 'manifest.sha256';
export const COUNTER = '.flight-counter';
/** A random name for the counter's series of numbers. */
export const NUMBERING = '.flight-numbering';
/** Folders of empty files, each named for a flight's id. */
export const UPLOADED = '.uploaded';
export const KEPT = '.kept';
export const RESERVE = '.reserve';
/** A segment as recovery found it, when the rebuilt one lacks some of its bytes. */
export const ORIGINAL_SUFFIX = '.damaged';

const sixDigits = (count: number) => String(count).padStart(6, '0');

export const flightName = (number: number): string => `flight-${sixDigits(number)}`;
export const segmentName = (index: number): string => `segment-${sixDigits(index)}.mcap`;

function numberIn(name: string, pattern: RegExp): number | undefined {
  const digits = pattern.exec(name)?.[1];
  return digits !== undefined && sixDigits(Number(digits)) === digits ? Number(digits) : undefined;
}

export const flightNumberOf = (name: string): number | undefined => numberIn(name, /^flight-(\d{6,15})$/);
export const segmentIndexOf = (name: string): number | undefined =>
  numberIn(name, /^segment-(\d{6,9})\.mcap(\.damaged)?$/);

/** Whether the recorder writes files of this name. Nothing else is ever deleted. */
export function isOwnFile(name: string): boolean {
  const finalName = name.endsWith(DRAFT_SUFFIX) ? name.slice(0, -DRAFT_SUFFIX.length) : name;
  return finalName === MANIFEST || finalName === HASHES || segmentIndexOf(finalName) !== undefined;
}

/** Whether the recorder keeps something of this name in the flights folder. */
export const isOwnEntry = (name: string): boolean =>
  flightNumberOf(name) !== undefined || [COUNTER, NUMBERING, UPLOADED, KEPT, RESERVE].includes(name);

const ascending = (numbers: (number | undefined)[]) =>
  [...new Set(numbers)].filter((each) => each !== undefined).sort((a, b) => a - b);

export const flightNumbers = (disk: Disk, flightsDir: string): number[] =>
  ascending(disk.list(flightsDir).map(flightNumberOf));
export const segmentIndexes = (disk: Disk, dir: string): number[] =>
  ascending(disk.list(dir).map(segmentIndexOf));

/** The segment as the recorder wrote it: the kept original if there is one. */
export function writtenSegmentPath(disk: Disk, dir: string, index: number): string {
  const path = join(dir, segmentName(index));
  return disk.sizeOf(path + ORIGINAL_SUFFIX) === undefined ? path : path + ORIGINAL_SUFFIX;
}

/** Outside the flight's folder, because nothing may be added to a sealed flight. */
export const uploadMarkPath = (flightsDir: string, flightId: string): string =>
  join(flightsDir, UPLOADED, flightId);

export const keepMarkPath = (flightsDir: string, flightId: string): string =>
  join(flightsDir, KEPT, flightId);
