import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import {
  CompanionError,
  errorCode,
  errorMessage,
  FLIGHT_FORMAT_VERSION,
  type Clock,
  type Manifest,
} from '@flight-companion/contracts';
import { runtimeDirError } from '@flight-companion/fdr-client/internal';
import { explainDenial } from '@flight-companion/runtime/denial';
import { bootId } from '@flight-companion/runtime/shm';
import type { Disk } from '../disk.js';
import { createFlightDir, takeFlightNumber } from '../flight/create.js';
import { flightFolders } from '../flight/folders.js';
import { readTail, type FlightTail } from '../flight/history.js';
import {
  isSealed,
  openManifest,
  readManifest,
  tryReadManifest,
  writeManifest,
} from '../flight/manifest-file.js';
import { manifestFromHeader } from '../flight/manifest-from-header.js';
import { flightName, flightNumbers, segmentName } from '../flight/names.js';
import { FlightProgress } from '../flight/progress.js';
import { closeFlight } from '../recovery/close-flight.js';
import type { Handover } from '../recovery/handover.js';
import type { FlightMemory, RecorderSettings, Report } from './protocol.js';
import { takeLock } from './runtime-claim.js';

export interface OpenFlight {
  readonly dir: string;
  readonly manifest: Manifest;
  readonly tail: FlightTail;
  readonly isResumed: boolean;
  /** Set when this run's flight was nowhere to be found, and this one takes its place. */
  readonly lostFlight: string | undefined;
  /** The folder of the flight that had the rings before, if that was never sealed. */
  readonly interrupted: readonly string[];
  readonly unlock: () => void;
}

interface KnownFlight {
  readonly dir: string;
  readonly manifest: Manifest;
}

export interface Opening {
  readonly disk: Disk;
  readonly clock: Clock;
  /** Its `flightId` is for a flight that has to be made. */
  readonly settings: RecorderSettings;
  /** Locked by the caller. */
  readonly handover: Handover;
  readonly memory?: FlightMemory | undefined;
  /** When a new flight begins. Default: now. */
  readonly sinceNs?: number | undefined;
  readonly report: Report;
}

/**
 * Takes the flights folder's lock, then resumes this run's flight if there is one, or starts it.
 * Returns `sealed` when the previous recorder finished the flight and was killed before it could say so.
 */
export function openFlight(opening: Opening): OpenFlight | { sealed: KnownFlight } {
  const { disk, settings, handover, memory, report } = opening;
  const flightsDir = settings.config.flights_dir;
  const unlocks: (() => void)[] = [];
  const unlock = () => unlocks.splice(0).forEach((step) => step());
  const lock = (dir: string) => unlocks.push(takeLock(() => disk.tryLock(dir), dir, '--flights-dir'));
  try {
    disk.makeDir(flightsDir);
    lock(flightsDir);

    if (memory) restoreManifest(disk, memory, settings.config.runtime_dir);
    const active = handover.active();
    const flights = recentFlights(disk, flightsDir, [memory?.status.flight_dir, active?.dir]);
    const ownIds = [settings.flightId, memory?.flightId];
    const mine = flights.find(({ manifest }) => ownIds.includes(manifest.flight_id));
    if (mine && isSealed(mine.manifest) && !mine.manifest.recovered) {
      unlock();
      return { sealed: mine };
    }
    if (mine && !isSealed(mine.manifest)) lock(mine.dir);
    // Whoever held that lock until now may have been sealing the flight.
    const own = mine && !isSealed(readManifest(disk, mine.dir)) ? mine : undefined;
    const isGone = active && !ownIds.includes(active.flight_id) && disk.idOf(active.dir) === undefined;
    // After a crash, people rename the flight that they care about. The rings still hold its last records.
    const renamed = isGone
      ? flightFolders(disk, flightsDir).flatMap((each) => (each.isRenamed ? each.path : []))
      : [];
    const earlier = [...flights, ...knownFlights(disk, renamed)].find(
      (each) => each !== mine && each.manifest.flight_id === active?.flight_id && !isSealed(each.manifest),
    );
    if (earlier) takeRingsFrom(earlier, disk, handover, report);
    else if (active && !ownIds.includes(active.flight_id)) handover.forget(active.flight_id);

    const { dir, manifest } = own ?? createFlight(opening);
    if (!own) lock(dir);
    setActive(handover, manifest, dir);
    const tail = own ? readOwnTail(disk, own, memory) : emptyTail();
    const lostFlight = memory && !mine ? describeLost(memory) : undefined;
    const interrupted = earlier ? [earlier.dir] : [];
    return { dir, manifest, tail, isResumed: own !== undefined, lostFlight, interrupted, unlock };
  } catch (cause) {
    unlock();
    if (cause instanceof CompanionError && cause.code !== 'flight_damaged') throw cause;
    const message = `Cannot start a flight in ${flightsDir}: ${errorMessage(cause)}. Make the folder writable and free some space, or choose another with --flights-dir.`;
    const denial = errorCode(cause) === 'EACCES' ? explainDenial(flightsDir, 'write') : undefined;
    throw new CompanionError('recorder_failed', denial ? `${message} ${denial}` : message, { cause });
  }
}

/** The manifest may have been deleted while no recorder was looking. */
function restoreManifest(
  disk: Disk,
  { flightId, status: { flight_dir: dir } }: FlightMemory,
  runtimeDir: string,
): void {
  try {
    const manifest = tryReadManifest(disk, dir) ? undefined : manifestFromHeader(disk, dir);
    if (manifest?.flight_id === flightId) writeManifest(disk, dir, { ...manifest, runtime_dir: runtimeDir });
  } catch (error) {
    // Then the flight itself is gone.
    if (!['ENOENT', 'flight_damaged'].includes(errorCode(error) ?? '')) throw error;
  }
}

function setActive(handover: Handover, manifest: Manifest, dir: string): void {
  try {
    handover.setActive(manifest.flight_id, dir);
  } catch (error) {
    throw runtimeDirError(handover.dir, error);
  }
}

/** The newest flight and these others, wherever they are. Reading every manifest would take too long. */
function recentFlights(disk: Disk, flightsDir: string, others: (string | undefined)[]): KnownFlight[] {
  const newest = flightNumbers(disk, flightsDir).slice(-1);
  return knownFlights(disk, [...newest.map((number) => join(flightsDir, flightName(number))), ...others]);
}

function knownFlights(disk: Disk, dirs: (string | undefined)[]): KnownFlight[] {
  return [...new Set(dirs)].flatMap((dir) => {
    try {
      const manifest = dir === undefined ? undefined : tryReadManifest(disk, dir);
      return manifest && dir !== undefined ? [{ dir, manifest }] : [];
    } catch {
      // Unreadable, or from a newer release. `flights list` says so, and it must not stop this flight.
      return [];
    }
  });
}

function emptyTail(): FlightTail {
  const progress = Object.assign(new FlightProgress(), { clockOffsetS: 0 });
  return { progress, end: { index: -1, bytes: 0 }, nextIndex: 0, latched: [] };
}

/** Finds out whether what had been synced is all still there, though no recorder was looking. */
function readOwnTail(
  disk: Disk,
  { dir, manifest }: KnownFlight,
  memory: FlightMemory | undefined,
): FlightTail {
  const tail = readTail(disk, dir);
  const { end, progress } = tail;
  const { index, bytes } = memory?.flightId === manifest.flight_id ? memory.synced : end;
  const isShort = end.index < index || (end.index === index && end.bytes < bytes);
  progress.clockOffsetS ??= 0;
  if (isShort && disk.sizeOf(join(dir, segmentName(index))) !== undefined)
    progress.addLoss('damaged_bytes', null, `${segmentName(index)} no longer has all that was synced to it.`);
  // A segment that has vanished keeps its number, so that the seal finds it missing.
  return { ...tail, nextIndex: Math.max(tail.nextIndex, index + 1) };
}

function describeLost({ status }: FlightMemory): string {
  const records = status.producers.reduce((sum, { recorded }) => sum + recorded, 0);
  return `This run began as flight ${status.flight_number}, in ${status.flight_dir}, which was deleted, moved or mounted over in flight. Its ${records} or more records are not here.`;
}

/** Copying the rings is quick. Only when the tmpfs has no room for that is the earlier flight closed here and now. */
function takeRingsFrom({ dir, manifest }: KnownFlight, disk: Disk, handover: Handover, report: Report): void {
  const id = manifest.flight_id;
  // Recovery does not trust rings that have outlived a boot, so this flight takes what they hold, and sets it apart.
  if (manifest.boot_id !== bootId()) return handover.forget(id);
  try {
    handover.setRingsAside(id);
    return;
  } catch {
    // The slow way follows.
  }
  const unlock = disk.tryLock(dir);
  try {
    if (!unlock) throw new Error('another process has the flight');
    const runtimeState = {
      ringsDir: handover.dir,
      ending: handover.ending(id),
      deletions: handover.unrecordedDeletions(id),
    };
    handover.releaseThrough(closeFlight(disk, dir, manifest, runtimeState).progress);
  } catch (error) {
    const message = `The last flight's unsynced records go into this flight, and its last half second may be in both: ${errorMessage(error)}`;
    report('WARN', 'recorder.leftovers_not_kept', message);
  } finally {
    unlock?.();
  }
}

function createFlight({ disk, settings, clock, memory, sinceNs }: Opening): KnownFlight {
  const { version } = JSON.parse(
    readFileSync(new URL(import.meta.resolve('#package/package.json')), 'utf8'),
  ) as {
    version: string;
  };
  const flightsDir = settings.config.flights_dir;
  const number = takeFlightNumber(disk, flightsDir, memory?.status.flight_number);
  const wallMs = clock.wallMs();
  const nowNs = clock.monotonicNs();
  const agoMs = Math.round((nowNs - (sinceNs ?? nowNs)) / 1e6);
  const identity = {
    format_version: FLIGHT_FORMAT_VERSION,
    flight_id: settings.flightId,
    flight_number: number,
    started_at: new Date(wallMs - agoMs).toISOString(),
    started_mono_ns: nowNs - agoMs * 1e6,
    boot_id: bootId(),
    hostname: hostname(),
    software: `@flight-companion/fdr-store ${version}`,
    simulated: settings.simulated,
    replayed: settings.replayed,
  } as const;
  const manifest = openManifest(identity, settings.config.runtime_dir);
  return { dir: createFlightDir(disk, flightsDir, manifest), manifest };
}
