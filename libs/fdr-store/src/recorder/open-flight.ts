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
import { bootId, prepareRuntimeDir, runtimeDirError } from '@flight-companion/fdr-client/internal';
import { waitForLock, type Disk } from '../disk.js';
import { createFlightDir, takeFlightNumber } from '../flight/create.js';
import { readTail, type FlightTail } from '../flight/history.js';
import { isSealed, openManifest, readManifest, tryReadManifest } from '../flight/manifest-file.js';
import { flightName, flightNumbers } from '../flight/names.js';
import { FlightProgress } from '../flight/progress.js';
import { closeFlight } from '../recovery/close-flight.js';
import { Handover } from '../recovery/handover.js';
import type { RecorderSettings, Report } from './protocol.js';
import { deleteStored, earlierFlights } from './retention.js';

/** Long enough for the recorder of a companion that was just killed to seal its flight and leave. */
const LOCK_WAIT_MS = 3000;

export interface OpenFlight {
  readonly dir: string;
  readonly manifest: Manifest;
  readonly tail: FlightTail;
  readonly isResumed: boolean;
  readonly handover: Handover;
  /** The folders of earlier flights that were never sealed. */
  readonly interrupted: readonly string[];
  readonly unlock: () => void;
}

interface KnownFlight {
  readonly dir: string;
  readonly manifest: Manifest;
}

/**
 * Takes the locks, then resumes this run's flight if there is one, or starts it.
 * Returns `sealed` when the previous recorder finished the flight and was killed before it could say so.
 */
export function openFlight(
  disk: Disk,
  settings: RecorderSettings,
  clock: Clock,
  report: Report,
): OpenFlight | { sealed: KnownFlight } {
  const { flights_dir: flightsDir, runtime_dir: runtimeDir } = settings.config;
  const handover = new Handover(runtimeDir);
  const unlocks: (() => void)[] = [];
  const unlock = () => unlocks.splice(0).forEach((step) => step());
  const lock = (attempt: () => (() => void) | undefined, folder: string, flag: string) => {
    const held = waitForLock(attempt, LOCK_WAIT_MS);
    const message = `Another recorder is already using ${folder}. Stop the companion that runs it, or choose another folder with ${flag}.`;
    if (!held) throw new CompanionError('recorder_in_use', message);
    unlocks.push(held);
  };
  try {
    prepareRuntimeDir(runtimeDir);
    disk.makeDir(flightsDir);
    lock(() => disk.tryLock(flightsDir), flightsDir, '--flights-dir');
    lock(() => inRuntimeDir(runtimeDir, () => handover.tryLock()), runtimeDir, '--runtime-dir');

    const flights = knownFlights(disk, flightsDir, handover);
    const done = flights.find(
      ({ manifest }) => manifest.flight_id === settings.flightId && isSealed(manifest) && !manifest.recovered,
    );
    if (done) {
      unlock();
      return { sealed: done };
    }
    const mine = flights.find(
      ({ manifest }) => manifest.flight_id === settings.flightId && !isSealed(manifest),
    );
    if (mine) lock(() => disk.tryLock(mine.dir), mine.dir, '--flights-dir');
    // Whoever held that lock until now may have been sealing the flight.
    const own = mine && !isSealed(readManifest(disk, mine.dir)) ? mine : undefined;
    const unsealed = flights.filter((each) => each !== mine && !isSealed(each.manifest));
    const active = handover.active();
    if (active && active.flight_id !== settings.flightId) {
      const earlier = unsealed.find(({ manifest }) => manifest.flight_id === active.flight_id);
      if (earlier) takeRingsFrom(earlier, disk, handover, report);
      else handover.forget(active.flight_id);
    }
    const { dir, manifest } = own ?? createMakingRoom(disk, settings, clock, handover, report);
    if (!own) lock(() => disk.tryLock(dir), dir, '--flights-dir');
    inRuntimeDir(runtimeDir, () => handover.setActive(manifest.flight_id, dir));
    const tail = own
      ? readTail(disk, dir)
      : { progress: new FlightProgress(), end: { index: -1, bytes: 0 }, nextIndex: 0 };
    const interrupted = unsealed.filter((each) => disk.isRealDir(each.dir)).map((each) => each.dir);
    return { dir, manifest, tail, isResumed: own !== undefined, handover, interrupted, unlock };
  } catch (cause) {
    unlock();
    if (cause instanceof CompanionError) throw cause;
    const message = `Cannot start a flight in ${flightsDir}: ${errorMessage(cause)}. Make the folder writable and free some space, or choose another with --flights-dir.`;
    throw new CompanionError('recorder_failed', message, { cause });
  }
}

function inRuntimeDir<T>(dir: string, step: () => T): T {
  try {
    return step();
  } catch (error) {
    throw runtimeDirError(dir, error);
  }
}

/** The last flight of this runtime directory is among them even if it is in another folder. */
function knownFlights(disk: Disk, flightsDir: string, handover: Handover): KnownFlight[] {
  const dirs = flightNumbers(disk, flightsDir).map((number) => join(flightsDir, flightName(number)));
  const activeDir = handover.active()?.dir;
  return [...new Set(activeDir === undefined ? dirs : [...dirs, activeDir])].flatMap((dir) => {
    try {
      const manifest = tryReadManifest(disk, dir);
      return manifest ? [{ dir, manifest }] : [];
    } catch {
      // Unreadable, or from a newer release. `flights list` says so, and it must not stop this flight.
      return [];
    }
  });
}

/** Copying the rings is quick. Only when the tmpfs has no room for that is the earlier flight closed here and now. */
function takeRingsFrom({ dir, manifest }: KnownFlight, disk: Disk, handover: Handover, report: Report): void {
  const id = manifest.flight_id;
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

/** On a full disk it deletes the oldest flights, but only while each deletion really frees space. */
function createMakingRoom(
  disk: Disk,
  settings: RecorderSettings,
  clock: Clock,
  handover: Handover,
  report: Report,
): KnownFlight {
  const flightsDir = settings.config.flights_dir;
  for (let freeBefore = -1; ;) {
    try {
      const manifest = newManifest(takeFlightNumber(disk, flightsDir), settings, clock);
      return { dir: createFlightDir(disk, flightsDir, manifest), manifest };
    } catch (error) {
      const mayHelp = errorCode(error) === 'ENOSPC' && disk.space(flightsDir).freeBytes > freeBefore;
      const [oldest] = mayHelp ? earlierFlights(disk, flightsDir, -1) : [];
      const unlock = oldest && disk.tryLock(oldest.dir);
      if (!oldest || !unlock) throw error;
      freeBefore = disk.space(flightsDir).freeBytes;
      const deletion = {
        flight_number: oldest.flightNumber,
        segment: null,
        bytes: oldest.bytes,
        reason: 'free_space_floor',
      } as const;
      try {
        handover.addUnrecordedDeletion(settings.flightId, deletion);
        report(
          'WARN',
          'recorder.deleted',
          `The disk is full, so flight ${oldest.flightNumber} is deleted to start this one.`,
          deletion,
        );
        deleteStored(disk, oldest);
      } finally {
        unlock();
      }
    }
  }
}

function newManifest(number: number, settings: RecorderSettings, clock: Clock): Manifest {
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as {
    version: string;
  };
  const identity = {
    format_version: FLIGHT_FORMAT_VERSION,
    flight_id: settings.flightId,
    flight_number: number,
    started_at: new Date(clock.wallMs()).toISOString(),
    started_mono_ns: clock.monotonicNs(),
    boot_id: bootId(),
    hostname: hostname(),
    software: `@flight-companion/fdr-store ${version}`,
    simulated: settings.simulated,
    replayed: settings.replayed,
  } as const;
  return openManifest(identity, settings.config.runtime_dir);
}
