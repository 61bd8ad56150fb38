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
import { readTail, type FlightTail } from '../flight/history.js';
import {
  isSealed,
  openManifest,
  readManifest,
  tryReadManifest,
  writeManifest,
} from '../flight/manifest-file.js';
import { manifestFromHeader } from '../flight/manifest-from-header.js';
import { segmentName } from '../flight/names.js';
import { FlightProgress } from '../flight/progress.js';
import { decideOwnFlight, type OwnFlightFacts } from '../recovery/decisions.js';
import type { Handover } from '../recovery/handover.js';
import { inheritRings } from './inherited-rings.js';
import { recentFlights, type KnownFlight } from './known-flights.js';
import type { HandoverState, RecorderSettings, Report } from './protocol.js';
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

export interface Opening {
  readonly disk: Disk;
  readonly clock: Clock;
  /** Its `flightId` is for a flight that has to be made. */
  readonly settings: RecorderSettings;
  /** Locked by the caller. */
  readonly handover: Handover;
  readonly handoverState?: HandoverState | undefined;
  /** When a new flight begins. Default: now. */
  readonly sinceNs?: number | undefined;
  readonly report: Report;
}

/**
 * Takes the flights folder's lock, then resumes this run's flight if there is one, or starts it.
 * Returns `sealed` when the previous recorder finished the flight and was killed before it could say so.
 */
export function openFlight(opening: Opening): OpenFlight | { sealed: KnownFlight } {
  const { disk, settings, handover, handoverState, report } = opening;
  const flightsDir = settings.config.flights_dir;
  const unlocks: (() => void)[] = [];
  const unlock = () => unlocks.splice(0).forEach((step) => step());
  const lock = (dir: string) => unlocks.push(takeLock(() => disk.tryLock(dir), dir, '--flights-dir'));
  try {
    disk.makeDir(flightsDir);
    lock(flightsDir);

    if (handoverState) restoreManifest(disk, handoverState, settings.config.runtime_dir);
    const active = handover.active();
    const flights = recentFlights(disk, flightsDir, [handoverState?.status.flight_dir, active?.dir]);
    const ownIds = [settings.flightId, handoverState?.flightId];
    const own = flights.find(({ manifest }) => ownIds.includes(manifest.flight_id));
    const found = lockIfUnsealed(disk, own, lock);
    const { action } = decideOwnFlight({ found, wasRecording: handoverState !== undefined });
    if (action === 'report_sealed' && own) {
      unlock();
      return { sealed: own };
    }

    const others = flights.filter((flight) => flight !== own);
    const earlier = inheritRings({ disk, flightsDir, handover, active, ownIds, others, report });
    const resumed = action === 'resume' ? own : undefined;
    const { dir, manifest } = resumed ?? createFlight(opening);
    if (!resumed) lock(dir);
    setActive(handover, manifest, dir);
    return {
      dir,
      manifest,
      tail: resumed ? readOwnTail(disk, resumed, handoverState) : emptyTail(),
      isResumed: resumed !== undefined,
      lostFlight: action === 'create_with_loss' && handoverState ? describeLost(handoverState) : undefined,
      interrupted: earlier ? [earlier.dir] : [],
      unlock,
    };
  } catch (cause) {
    unlock();
    if (cause instanceof CompanionError && cause.code !== 'flight_damaged') throw cause;
    const message = `Cannot start a flight in ${flightsDir}: ${errorMessage(cause)}. Make the folder writable and free some space, or choose another with --flights-dir.`;
    const denial = errorCode(cause) === 'EACCES' ? explainDenial(flightsDir, 'write') : undefined;
    throw new CompanionError('recorder_failed', denial ? `${message} ${denial}` : message, { cause });
  }
}

function lockIfUnsealed(
  disk: Disk,
  flight: KnownFlight | undefined,
  lock: (dir: string) => void,
): OwnFlightFacts['found'] {
  if (!flight) return 'none';
  if (isSealed(flight.manifest))
    return flight.manifest.recovered ? 'sealed_by_recovery' : 'sealed_by_recorder';
  lock(flight.dir);
  // A recovery that held the lock until now may have sealed it.
  return isSealed(readManifest(disk, flight.dir)) ? 'sealed_by_recovery' : 'unsealed';
}

/** The manifest may have been deleted while no recorder was looking. */
function restoreManifest(
  disk: Disk,
  { flightId, status: { flight_dir: dir } }: HandoverState,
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
    // The recorder tries again once a second.
    if (errorCode(error) !== 'ENOSPC') throw runtimeDirError(handover.dir, error);
  }
}

function emptyTail(): FlightTail {
  const progress = Object.assign(new FlightProgress(), { clockOffsetS: 0 });
  return { progress, end: { index: -1, bytes: 0 }, nextIndex: 0, latched: [] };
}

/** Finds out whether what had been synced is all still there, though no recorder was looking. */
function readOwnTail(
  disk: Disk,
  { dir, manifest }: KnownFlight,
  handoverState: HandoverState | undefined,
): FlightTail {
  const tail = readTail(disk, dir);
  const { end, progress } = tail;
  const { index, bytes } = handoverState?.flightId === manifest.flight_id ? handoverState.synced : end;
  const isShort = end.index < index || (end.index === index && end.bytes < bytes);
  progress.clockOffsetS ??= 0;
  if (isShort && disk.sizeOf(join(dir, segmentName(index))) !== undefined)
    progress.addLoss('damaged_bytes', null, `${segmentName(index)} no longer has all that was synced to it.`);
  // A segment that has vanished keeps its number, so that the seal finds it missing.
  return { ...tail, nextIndex: Math.max(tail.nextIndex, index + 1) };
}

function describeLost({ status }: HandoverState): string {
  const records = status.producers.reduce((sum, { recorded }) => sum + recorded, 0);
  return `This run began as flight ${status.flight_number}, in ${status.flight_dir}, which was deleted, moved or mounted over in flight. Its ${records} or more records are not here.`;
}

function createFlight({ disk, settings, clock, handoverState, sinceNs }: Opening): KnownFlight {
  const { version } = JSON.parse(
    readFileSync(new URL(import.meta.resolve('#package/package.json')), 'utf8'),
  ) as {
    version: string;
  };
  const flightsDir = settings.config.flights_dir;
  const number = takeFlightNumber(disk, flightsDir, handoverState?.status.flight_number);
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
