import { join } from 'node:path';
import {
  CompanionError,
  FLIGHT_FORMAT_VERSION,
  type FlightLoss,
  type Manifest,
  type SystemBoot,
} from '@flight-companion/contracts';
import { attempt } from '@flight-companion/runtime';
import { bootId } from '@flight-companion/runtime/shm';
import { realDisk, waitForLock, withFile, type Disk } from '../disk.js';
import { isSealed, tryReadManifest } from '../flight/manifest-file.js';
import { manifestFromHeader } from '../flight/manifest-from-header.js';
import { HASHES, ORIGINAL_SUFFIX } from '../flight/names.js';
import { describeIfIntact } from '../mcap/ending.js';
import { isOwnSegment } from '../mcap/scan.js';
import { zstd } from '../mcap/zstd.js';
import { verifyOn, type Verification } from '../reading/verify.js';
import { closeFlight } from './close-flight.js';
import { decideFlight } from './decisions.js';
import { Handover } from './handover.js';
import { repairSegment } from './repair-segment.js';
import { sealFlight } from './seal-flight.js';

/** What {@link recoverFlight} did, and what it could not save. */
export interface Recovery {
  readonly path: string;
  /**
   * It is `clean` if no loss was found, and `lossy` if `losses` lists any. After `already_sealed`, nothing
   * was written, and `verification` says whether the flight is intact.
   */
  readonly result: 'clean' | 'lossy' | 'already_sealed';
  /** How many messages the flight or file now holds. */
  readonly messages: number;
  readonly losses: readonly FlightLoss[];
  /** How the flight ended. Null for a single file. */
  readonly outcome: Manifest['outcome'];
  /** Null unless the result is `already_sealed`. */
  readonly verification: Verification | null;
}

/** Where {@link recoverFlight} looks for unwritten records, and how long it waits. */
export interface RecoverOptions {
  /** Where the producers' shared-memory rings are. Default: the folder that the flight's manifest names. */
  runtimeDir?: string | undefined;
  /** How long to wait for a recorder that is still finishing. Default 3 s. */
  lockWaitMs?: number;
  /**
   * This machine's boot, as `SystemVitals` reads it. If the board has booted since the flight, and has begun no other,
   * the flight is sealed with it as the cause of its end.
   */
  boot?: SystemBoot | undefined;
  /** Called with the share of the work that is done, from 0 to 1. */
  onProgress?: ((fraction: number) => void) | undefined;
}

/**
 * Repairs and seals a flight that a crash or a power cut has interrupted, or rebuilds the index of one
 * `.mcap` file. A flight that is sealed already is only verified. It blocks the thread, and is safe to
 * interrupt. Its memory use does not grow with the flight.
 *
 * @throws `flight_in_use` if another process is recording or recovering the flight.
 * @throws `flight_damaged` if it cannot be recovered as given. The message says what to do.
 * @throws `unsupported_version` if a newer release wrote the flight in a newer format.
 */
export function recoverFlight(path: string, options: RecoverOptions = {}): Recovery {
  return realDisk.sizeOf(path) === undefined
    ? recoverOn(realDisk, path, options)
    : recoverLoneSegment(realDisk, path);
}

/** Only the recorder knows `sparedBytes`, so a recovery by hand deletes nothing. */
export function recoverOn(disk: Disk, dir: string, options: RecoverOptions, sparedBytes?: number): Recovery {
  const lockWaitMs = options.lockWaitMs ?? 3000;
  const unlock = waitForLock(() => disk.tryLock(dir), lockWaitMs);
  if (!unlock) throw inUse(dir);
  try {
    // Without zstd it would fail half way.
    zstd();
    const found = tryReadManifest(disk, dir);
    const { action } = decideFlight({
      manifest: found ? (isSealed(found) ? 'sealed' : 'unsealed') : 'unreadable',
      hasHashes: disk.sizeOf(join(dir, HASHES)) !== undefined,
    });
    if (action === 'verify_only') return verifyOnly(disk, dir, found, options);

    // Its last segment is written in today's format.
    const manifest: Manifest = {
      ...(found ?? manifestFromHeader(disk, dir)),
      format_version: FLIGHT_FORMAT_VERSION,
      recovered: true,
    };
    const handover = findHandover(manifest, options.runtimeDir);
    const isCopy = isCopyOfActive(disk, dir, manifest, handover);
    if (handover && !setRingsAside(handover, manifest.flight_id, lockWaitMs))
      throw isCopy ? copyOfLive(dir) : inUse(dir);
    const runtimeState = {
      ringsDir: handover?.leftovers(manifest.flight_id),
      ending: handover?.ending(manifest.flight_id),
      deletions: handover?.unrecordedDeletions(manifest.flight_id) ?? [],
    };
    const { next, ...closed } = closeFlight(disk, dir, manifest, runtimeState, options.boot);
    const sealed = sealFlight(disk, dir, {
      ...closed,
      manifest: { ...manifest, ...(next && { next_start: next }) },
      known: new Map(),
      sparedBytes,
      onProgress: options.onProgress,
    });
    if (!isCopy) handover?.forget(manifest.flight_id);
    const messages = sealed.segments.reduce((sum, segment) => sum + segment.messages, 0);
    const { losses, outcome } = sealed;
    return {
      path: dir,
      result: losses.length > 0 ? 'lossy' : 'clean',
      messages,
      losses,
      outcome,
      verification: null,
    };
  } finally {
    unlock();
  }
}

function verifyOnly(
  disk: Disk,
  path: string,
  manifest: Manifest | undefined,
  options: RecoverOptions,
): Recovery {
  const verification = verifyOn(disk, path, options);
  const { messages } = verification;
  return {
    path,
    result: 'already_sealed',
    messages,
    losses: manifest?.losses ?? [],
    outcome: manifest?.outcome ?? null,
    verification,
  };
}

const inUse = (dir: string) =>
  new CompanionError(
    'flight_in_use',
    `${dir} is being recorded or recovered by another process. Stop that, or wait for it.`,
  );

/** Sealing it would record a crash that has not happened. */
const copyOfLive = (dir: string) =>
  new CompanionError(
    'flight_in_use',
    `${dir} is a copy of a flight that is still being recorded. Read it as it is, or copy the flight again once it is sealed.`,
  );

/** The runtime directory that still knows this flight. */
function findHandover(manifest: Manifest, given: string | undefined): Handover | undefined {
  const id = manifest.flight_id;
  // A runtime directory that outlives a boot is on a disk, where the rings' pages were written in no order.
  if (manifest.boot_id !== bootId()) return undefined;
  return [given, manifest.runtime_dir]
    .flatMap((candidate) => (candidate ? [new Handover(candidate)] : []))
    .find((each) => each.active()?.flight_id === id || each.leftovers(id) !== undefined || each.ending(id));
}

/** Whether the recorder's own folder is still there beside `dir`, and so still needs what the rings hold. */
function isCopyOfActive(disk: Disk, dir: string, { flight_id }: Manifest, handover?: Handover): boolean {
  const recorded = handover?.active()?.dir;
  if (recorded === undefined) return false;
  const isOther = attempt(
    () => disk.idOf(recorded) !== disk.idOf(dir) && tryReadManifest(disk, recorded)?.flight_id === flight_id,
  );
  return isOther === true;
}

/** False while a recorder is writing that flight. */
function setRingsAside(handover: Handover, id: string, lockWaitMs: number): boolean {
  // A new recorder that holds the lock sets the rings aside itself, and there is then nothing left to do.
  const unlock = waitForLock(
    () => (handover.active()?.flight_id === id ? handover.tryLock() : () => undefined),
    lockWaitMs,
  );
  if (!unlock) return false;
  try {
    if (handover.active()?.flight_id === id) handover.setRingsAside(id);
  } finally {
    unlock();
  }
  return true;
}

function recoverLoneSegment(disk: Disk, path: string): Recovery {
  if (disk.sizeOf(join(path, '..', 'manifest.json')) !== undefined) {
    throw new CompanionError(
      'flight_damaged',
      `${path} is part of a flight. Recover its folder, or a copy of the file elsewhere.`,
    );
  }
  if (!withFile(disk, path, isOwnSegment)) {
    throw new CompanionError(
      'flight_damaged',
      `${path} was not written by Flight Companion. Use "mcap recover" for other MCAP files.`,
    );
  }
  if (withFile(disk, path, describeIfIntact)) return verifyOnly(disk, path, undefined, {});
  if (disk.sizeOf(path + ORIGINAL_SUFFIX) !== undefined) {
    throw new CompanionError(
      'flight_damaged',
      `${path}${ORIGINAL_SUFFIX} is in the way of keeping the original. Move it elsewhere.`,
    );
  }
  const { messages, losses = [] } = repairSegment(disk, path, undefined);
  return {
    path,
    result: losses.length > 0 ? 'lossy' : 'clean',
    messages,
    losses,
    outcome: null,
    verification: null,
  };
}
