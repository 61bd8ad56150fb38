import { realpathSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import {
  CompanionError,
  errorCode,
  errorMessage,
  type ListedIncident,
  type Manifest,
  type Sortie,
} from '@flight-companion/contracts';
import { attempt } from '@flight-companion/runtime';
import { realDisk as disk } from '../disk.js';
import { countedFlights } from '../flight/create.js';
import { flightFolders, isLitter, type FlightFolder } from '../flight/folders.js';
import { isSealed, readManifest, tryReadManifest } from '../flight/manifest-file.js';
import { isOwnFile } from '../flight/names.js';
import { shiftedTime } from '../flight/true-time.js';
import { isKeptOn } from '../retention/keep.js';
import { overviewOf } from './overview.js';

/** One flight in a flights folder, as {@link listFlights} describes it. */
export interface FlightListing {
  readonly number: number;
  readonly path: string;
  readonly bytes: number;
  /** An `interrupted` flight is not sealed, and no recorder is writing it. {@link recoverFlight} seals it. */
  readonly state: 'recording' | 'interrupted' | 'sealed' | 'unreadable';
  /** Null if the flight is unreadable. */
  readonly manifest: Manifest | null;
  /** The manifest's `started_at`, corrected if the clock was set in flight or the autopilot gave the date. */
  readonly startedAt: string | null;
  /** One entry for each time that the aircraft has been armed so far. */
  readonly sorties: readonly Sortie[];
  /** One entry for each kind of trouble so far. A bad ending is among them once the flight is sealed. */
  readonly incidents: readonly ListedIncident[];
  /** Whether {@link setFlightKept} has protected it from being deleted to free disk space. */
  readonly isKept: boolean;
  /** Why it is unreadable, or null if it is readable. */
  readonly problem: string | null;
}

/** Lists the flights in a folder, oldest first, with those that were renamed. A folder that does not exist has none. */
export function listFlights(flightsDir: string): FlightListing[] {
  return foldersIn(flightsDir).map(({ path, number }) => describeFlight(path, number));
}

/** One flight's folder, wherever it is. Without a `number`, it has its manifest's. */
export function describeFlight(path: string, number?: number): FlightListing {
  try {
    const manifest = readManifest(disk, path);
    const { offsetS, arming, incidents } = overviewOf(path, manifest);
    const names = disk.list(path).filter((name) => !isLitter(name));
    return {
      number: number ?? manifest.flight_number,
      path,
      bytes: names.reduce((sum, name) => sum + (disk.sizeOf(join(path, name)) ?? 0), 0),
      state: isSealed(manifest) ? 'sealed' : isHeld(path) ? 'recording' : 'interrupted',
      manifest,
      startedAt: shiftedTime(manifest.started_at, offsetS),
      sorties: arming?.sorties ?? [],
      incidents,
      isKept: isKeptOn(disk, realpathSync(path), manifest.flight_id),
      problem: null,
    };
  } catch (error) {
    return {
      number: number ?? 0,
      path,
      bytes: 0,
      state: 'unreadable',
      manifest: null,
      startedAt: null,
      sorties: [],
      incidents: [],
      isKept: false,
      problem: errorMessage(error),
    };
  }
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

/**
 * Returns the absolute path of the flight that a user has named.
 *
 * @param flight - A flight's number, `latest`, a flight's folder of any name, or one `.mcap` file.
 * @throws `flight_not_found` if there is no such flight.
 */
export function findFlight(flight: string, flightsDir: string): string {
  const isNumbered = flight === 'latest' || /^\d+$/.test(flight);
  const folders = isNumbered ? foldersIn(flightsDir) : [];
  const number = flight === 'latest' ? latestOf(folders, flightsDir) : Number(flight);
  const [found, ...others] = folders.filter((each) => each.number === number);
  if (found?.isRenamed && !others.every(({ path }) => isSameSealed(path, found.path))) {
    const paths = [found, ...others].map(({ path }) => path).join(' or ');
    throw notFound(`More than one folder holds a flight ${number}, and they may differ. Name one: ${paths}.`);
  }
  if (found) return found.path;
  const path = [resolve(flight), resolve(flightsDir, flight)].find(exists);
  const isFlight = path !== undefined && (disk.sizeOf(path) !== undefined || disk.list(path).some(isOwnFile));
  if (isFlight) return path;
  if (isNumbered) {
    throw notFound(
      folders.length === 0
        ? `There are no flights in ${resolve(flightsDir)}. Name their folder with --flights-dir.`
        : `There is no flight ${flight} in ${resolve(flightsDir)}. "companion flights list" shows which there are.`,
    );
  }
  if (path === undefined)
    throw notFound(
      `${flight} does not exist. Give a flight's number, "latest", its folder, or a .mcap file.`,
    );
  throw notFound(`${path} is not a flight's folder. If it holds flights, pass it as --flights-dir.`);
}

/** A copy that was made in mid-flight has the same id, and lacks the end. */
function isSameSealed(...dirs: [string, string]): boolean {
  const [one, other] = dirs.map((dir) => attempt(() => manifestOf(dir)));
  return one !== undefined && isSealed(one) && isDeepStrictEqual(one, other);
}

/** A renamed flight with a number that this board has not reached has come from another. */
function latestOf(folders: readonly FlightFolder[], flightsDir: string): number | undefined {
  const counted = attempt(() => countedFlights(disk, flightsDir)) ?? Infinity;
  return (folders.findLast(({ number, isRenamed }) => !isRenamed || number <= counted) ?? folders.at(-1))
    ?.number;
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

function foldersIn(flightsDir: string): FlightFolder[] {
  try {
    return flightFolders(disk, resolve(flightsDir));
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return [];
    throw error;
  }
}

const notFound = (message: string) => new CompanionError('flight_not_found', message);
