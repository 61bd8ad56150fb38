import { realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { CompanionError, errorMessage } from '@flight-companion/contracts';
import { realDisk, waitForLock, type Disk } from '../disk.js';
import { isSealed, readManifest, tryReadManifest } from '../flight/manifest-file.js';
import { keepMarkPath, uploadMarkPath } from '../flight/names.js';
import { filesOf, type StoredFlight } from './inventory.js';

const LOCK_WAIT_MS = 10_000;

/**
 * Protects a flight from being deleted to free disk space, or takes that protection away. The mark is kept
 * outside the flight's folder, so a sealed flight still verifies. It blocks the thread.
 *
 * @throws `flight_not_found` if `path` is a file, or the flight was deleted just before it could be kept.
 * @throws `flight_damaged` if it has no valid manifest, or `recorder_failed` if the mark cannot be changed.
 */
export function setFlightKept(path: string, isKept: boolean): void {
  const disk = realDisk;
  if (disk.sizeOf(path) !== undefined)
    throw new CompanionError(
      'flight_not_found',
      `${path} is one file. Name a flight's number or its folder.`,
    );
  const manifest = readManifest(disk, path);
  const mark = keepMarkPath(dirname(realpathSync(path)), manifest.flight_id);
  try {
    if (isKept) {
      disk.makeDir(dirname(mark));
      disk.create(mark).close();
    } else disk.remove(mark);
    if (disk.isRealDir(dirname(mark))) disk.syncDir(dirname(mark));
  } catch (cause) {
    const message = `Cannot change ${mark}: ${errorMessage(cause)}. Run this as a user who may write the flights folder, on a disk that has room.`;
    throw new CompanionError('recorder_failed', message, { cause });
  }
  if (!isKept || !isSealed(manifest)) return;
  // Retention holds this lock from its last look at the mark until the flight is gone.
  if (disk.isRealDir(path)) waitForLock(() => disk.tryLock(path), LOCK_WAIT_MS)?.();
  if (!tryReadManifest(disk, path))
    throw new CompanionError('flight_not_found', `Retention deleted ${path} just before it could be kept.`);
}

export const isKeptOn = (disk: Disk, dir: string, flightId: string): boolean =>
  disk.sizeOf(keepMarkPath(dirname(dir), flightId)) !== undefined;

/** Locks a flight and gives what to remove, in order. Undefined if it is in use, has just been kept, or is another now. */
export function lockForDeletion(
  disk: Disk,
  { dir, id }: StoredFlight,
): { paths: string[]; unlock: () => void } | undefined {
  const unlock = disk.tryLock(dir);
  let paths: string[] | undefined;
  try {
    if (unlock && !isKeptOn(disk, dir, id) && tryReadManifest(disk, dir)?.flight_id === id)
      paths = [...filesOf(disk, dir), dir, uploadMarkPath(dirname(dir), id)];
    return unlock && paths && { paths, unlock };
  } finally {
    if (!paths) unlock?.();
  }
}
