import { join } from 'node:path';
import type { Manifest } from '@flight-companion/contracts';
import { readText, replaceFile, type Disk } from '../disk.js';
import { writeManifest } from './manifest-file.js';
import { COUNTER, flightName, flightNumbers } from './names.js';

/** The last number that was given out here. Undefined in a folder that flights were only copied into. */
export function countedFlights(disk: Disk, flightsDir: string): number | undefined {
  const path = join(flightsDir, COUNTER);
  if (disk.sizeOf(path) === undefined) return undefined;
  return Number(/^\d{1,12}/.exec(readText(disk, path))?.[0] ?? 0);
}

/** Numbers never repeat, even after every flight has been deleted. The caller holds the folder's lock. */
export function takeFlightNumber(disk: Disk, flightsDir: string, after = 0): number {
  const counted = countedFlights(disk, flightsDir) ?? 0;
  const number = Math.max(counted, after, flightNumbers(disk, flightsDir).at(-1) ?? 0) + 1;
  replaceFile(disk, join(flightsDir, COUNTER), `${number}\n`);
  return number;
}

/** The folder gets its name only once its manifest is durable, so there is no flight without one. */
export function createFlightDir(disk: Disk, flightsDir: string, manifest: Manifest): string {
  const draft = join(flightsDir, '.new-flight');
  const dir = join(flightsDir, flightName(manifest.flight_number));
  disk.makeDir(draft);
  writeManifest(disk, draft, manifest);
  disk.rename(draft, dir);
  disk.syncDir(flightsDir);
  return dir;
}
