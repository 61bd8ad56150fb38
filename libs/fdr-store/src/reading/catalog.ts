import { statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import {
  CompanionError,
  errorCode,
  errorMessage,
  type Manifest,
  type Sortie,
} from '@flight-companion/contracts';
import { realDisk as disk } from '../disk.js';
import { isSealed, readManifest, tryReadManifest } from '../flight/manifest-file.js';
import { flightName, flightNumbers, isOwnFile } from '../flight/names.js';
import { shiftedTime } from '../flight/true-time.js';
import { isKeptOn } from '../retention/keep.js';
import { overviewOf } from './overview.js';

export interface FlightListing {
  readonly number: number;
  readonly path: string;
  readonly bytes: number;
  /** `interrupted`: not sealed, and no recorder has it. */
  readonly state: 'recording' | 'interrupted' | 'sealed' | 'unreadable';
  readonly manifest: Manifest | null;
  /** The manifest's `started_at`, corrected if the clock was set in flight or the autopilot gave the date. */
  readonly startedAt: string | null;
  /** One for each arming, so far. */
  readonly sorties: readonly Sortie[];
  /** Retention never deletes it. */
  readonly isKept: boolean;
  /** Why it is unreadable. */
  readonly problem: string | null;
}

/** Oldest first. A folder that does not exist has no flights. */
export function listFlights(flightsDir: string): FlightListing[] {
  return numbersIn(flightsDir).map((number) => {
    const path = resolve(flightsDir, flightName(number));
    try {
      const manifest = readManifest(disk, path);
      const bytes = disk.list(path).reduce((sum, name) => sum + (disk.sizeOf(join(path, name)) ?? 0), 0);
      const state = isSealed(manifest) ? 'sealed' : isHeld(path) ? 'recording' : 'interrupted';
      const { offsetS, arming } = overviewOf(path, manifest);
      const [startedAt, sorties] = [shiftedTime(manifest.started_at, offsetS), arming?.sorties ?? []];
      const isKept = isKeptOn(disk, path, manifest.flight_id);
      return { number, path, bytes, state, manifest, startedAt, sorties, isKept, problem: null };
    } catch (error) {
      return {
        number,
        path,
        bytes: 0,
        state: 'unreadable',
        manifest: null,
        startedAt: null,
        sorties: [],
        isKept: false,
        problem: errorMessage(error),
      };
    }
  });
}

/** Undefined for a lone file, and for a manifest that is missing or damaged. */
export const manifestOf = (path: string): Manifest | undefined =>
  disk.sizeOf(path) === undefined ? tryReadManifest(disk, path) : undefined;

/** Whether a recorder, or a recovery, has the flight. */
export function isHeld(dir: string): boolean {
  const unlock = disk.tryLock(dir);
  unlock?.();
  return unlock === undefined;
}

/** The path of `flight`: a number, `latest`, a flight's folder, or one `.mcap` file. */
export function findFlight(flight: string, flightsDir: string): string {
  if (flight === 'latest' || /^\d+$/.test(flight)) {
    const numbers = numbersIn(flightsDir);
    const number = flight === 'latest' ? numbers.at(-1) : numbers.find((each) => each === Number(flight));
    if (number !== undefined) return resolve(flightsDir, flightName(number));
    if (numbers.length === 0)
      throw notFound(`There are no flights in ${resolve(flightsDir)}. Name their folder with --flights-dir.`);
    throw notFound(
      `There is no flight ${flight} in ${resolve(flightsDir)}. "companion flights list" shows which there are.`,
    );
  }
  const path = [resolve(flight), resolve(flightsDir, flight)].find(exists);
  if (path === undefined)
    throw notFound(
      `${flight} does not exist. Give a flight's number, "latest", its folder, or a .mcap file.`,
    );
  if (disk.sizeOf(path) !== undefined || disk.list(path).some(isOwnFile)) return path;
  throw notFound(`${path} is not a flight's folder. If it holds flights, pass it as --flights-dir.`);
}

/** Throws where this user may not look, since the flight may well be there. */
function exists(path: string): boolean {
  try {
    statSync(path);
    return true;
  } catch (error) {
    if (errorCode(error) === 'EACCES') throw error;
    return false;
  }
}

function numbersIn(flightsDir: string): number[] {
  try {
    return flightNumbers(disk, flightsDir);
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return [];
    throw error;
  }
}

const notFound = (message: string) => new CompanionError('flight_not_found', message);
