import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import {
  CompanionError,
  errorCode,
  errorMessage,
  FLIGHT_FORMAT_VERSION,
  type Clock,
  type builtinKinds,
  type Manifest,
  type PayloadOf,
} from '@flight-companion/contracts';
import { bootId, prepareRuntimeDir, runtimeDirError } from '@flight-companion/fdr-client/internal';
import { waitForLock, type Disk } from '../disk.js';
import { createFlightDir, takeFlightNumber } from '../flight/create.js';
import { readTail, type FlightTail } from '../flight/history.js';
import { Ledger } from '../flight/ledger.js';
import { isSealed, openManifest, tryReadManifest } from '../flight/manifest-file.js';
import { flightName, flightNumbers } from '../flight/names.js';
import { Handover } from '../recovery/handover.js';
import type { RecorderSettings, Report } from './protocol.js';
import { deleteHolding, earlierFlights } from './retention.js';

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
  /** What had to be deleted before this flight could even be made. */
  readonly deletions: readonly PayloadOf<typeof builtinKinds.SegmentRollover>[];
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
    const unsealed = flights.filter(({ manifest }) => !isSealed(manifest));
    const own = unsealed.find(({ manifest }) => manifest.flight_id === settings.flightId);
    const active = handover.active();
    if (active && active.flight_id !== settings.flightId) {
      setAside(
        handover,
        active.flight_id,
        unsealed.some(({ manifest }) => manifest.flight_id === active.flight_id),
        report,
      );
    }
    const deletions: OpenFlight['deletions'][number][] = [];
    const { dir, manifest } = own ?? createMakingRoom(disk, settings, clock, deletions);
    lock(() => disk.tryLock(dir), dir, '--flights-dir');
    inRuntimeDir(runtimeDir, () => handover.setActive(manifest.flight_id, dir));
    const tail = own
      ? readTail(disk, dir)
      : { ledger: new Ledger(), end: { index: -1, bytes: 0 }, nextIndex: 0 };
    const interrupted = unsealed
      .filter((each) => each !== own && disk.isRealDir(each.dir))
      .map((each) => each.dir);
    return { dir, manifest, tail, isResumed: own !== undefined, handover, interrupted, deletions, unlock };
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

/** If the rings cannot be kept for the earlier flight, their records go into this one and none is lost. */
function setAside(handover: Handover, flightId: string, isRecoverable: boolean, report: Report): void {
  try {
    if (isRecoverable) handover.setRingsAside(flightId);
    else handover.forget(flightId);
  } catch (error) {
    report(
      'WARN',
      'recorder.leftovers_not_kept',
      `The last flight's unsynced records go into this flight: ${errorMessage(error)}`,
    );
  }
}

function createMakingRoom(
  disk: Disk,
  settings: RecorderSettings,
  clock: Clock,
  deletions: OpenFlight['deletions'][number][],
) {
  const flightsDir = settings.config.flights_dir;
  for (;;) {
    try {
      const manifest = newManifest(takeFlightNumber(disk, flightsDir), settings, clock);
      return { dir: createFlightDir(disk, flightsDir, manifest), manifest };
    } catch (error) {
      const [oldest] = errorCode(error) === 'ENOSPC' ? earlierFlights(disk, flightsDir, -1) : [];
      if (!oldest) throw error;
      deleteHolding(disk, oldest);
      deletions.push({
        flight_number: oldest.flightNumber,
        segment: null,
        bytes: oldest.bytes,
        reason: 'free_space_floor',
      });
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
