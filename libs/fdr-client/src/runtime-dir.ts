import {
  chmodSync,
  chownSync,
  constants,
  existsSync,
  fchmodSync,
  fchownSync,
  fstatSync,
  lstatSync,
  mkdirSync,
  openSync,
  statSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { CompanionError, errorCode, errorMessage } from '@flight-companion/contracts';
import { explainDenial } from '@flight-companion/runtime/denial';
import {
  addressSpaceLimit,
  hasRecorder,
  isPrivateTo,
  ownUid,
  privateDir,
  RECORDER_LOCK,
  resolveRuntimeDir as resolveDir,
  SERVICE_DIR,
} from '@flight-companion/runtime/shm';

const OWNER_AND_GROUP = 0o660;
/** With the setgid bit, so that what anyone makes there belongs to the folder's group. */
const SHARED_DIR_MODE = 0o2770;

/**
 * Returns the absolute path of the runtime directory, the folder in which producers and the companion share
 * memory. It is `given`, or else `COMPANION_RUNTIME_DIR`, or else `/run/companion` if that exists or the
 * service is set up, or else a folder of this user's in `/dev/shm`.
 */
export function resolveRuntimeDir(given?: string): string {
  // Not a re-export: the runtime's declarations are not published.
  return resolveDir(given);
}

export function prepareRuntimeDir(dir: string): void {
  try {
    if (dir === privateDir()) {
      mkdirSync(dir, { recursive: true, mode: 0o700 });
      if (!isPrivateTo(ownUid())) throw new Error('it belongs to another user or is a link');
    } else if (!existsSync(dir)) {
      makeSharedDir(dir);
    }
  } catch (cause) {
    throw runtimeDirError(dir, cause);
  }
}

const warnedOf = new Set<string>();

/** A producer in the wrong folder would otherwise fill its ring, and overwrite it, with no sign. Once for each folder. */
export function warnUnlessRecorded(producerId: string, dir: string): void {
  if (warnedOf.has(dir) || hasRecorder(dir)) return;
  warnedOf.add(dir);
  const other = [SERVICE_DIR, privateDir()].find(hasRecorder);
  const fix =
    other === undefined
      ? 'Start the companion, or set COMPANION_RUNTIME_DIR to its folder.'
      : `A companion is running in ${other}: set COMPANION_RUNTIME_DIR to that.`;
  const message = `No recorder reads ${dir}, so the records of ${producerId} wait there, until its ring is full. ${fix}`;
  process.emitWarning(message, { code: 'no_recorder' });
}

/** What root makes in a user's folder belongs to that user, whose companion must be able to use it. */
function makeSharedDir(dir: string): void {
  if (!existsSync(dirname(dir))) makeSharedDir(dirname(dir));
  if (mkdirSync(dir, { recursive: true, mode: 0o770 }) === undefined) return;
  const parent = statSync(dirname(dir));
  ifPermitted(() => chmodSync(dir, SHARED_DIR_MODE));
  if (ownUid() === 0 && parent.uid !== 0) ifPermitted(() => chownSync(dir, parent.uid, parent.gid));
}

/**
 * Opens a file in the runtime directory, and lets the companion use it whoever made it: it gets the folder's
 * group, and from root also the companion's user.
 */
export function openShared(path: string, flags: number): number {
  const fd = openSync(path, flags | constants.O_NOFOLLOW, OWNER_AND_GROUP);
  ifPermitted(() => {
    const file = fstatSync(fd);
    // Only a new file: root must not give away one that was linked or moved here.
    if (file.uid !== ownUid() || !file.isFile() || file.nlink !== 1 || file.size > 0) return;
    fchmodSync(fd, OWNER_AND_GROUP);
    const folder = statSync(dirname(path));
    // Root's folder, such as one that everyone may write, does not tell whose the companion is. Its lock does.
    const lock = lstatSync(join(dirname(path), RECORDER_LOCK), { throwIfNoEntry: false });
    const uid = folder.uid === 0 ? (lock?.uid ?? 0) : folder.uid;
    fchownSync(fd, ownUid() === 0 ? uid : -1, folder.gid);
  });
  return fd;
}

function ifPermitted(change: () => void): void {
  try {
    change();
  } catch {
    // The recorder names a ring that it cannot read, with the fix.
  }
}

export function runtimeDirError(dir: string, cause: unknown): CompanionError {
  if (cause instanceof CompanionError) return cause;
  const limit = errorCode(cause) === 'ENOMEM' ? addressSpaceLimit() : undefined;
  const fix = limit
    ? `The ring does not fit under ${limit}. Raise that, or ask for a smaller capacityBytes.`
    : errorCode(cause) === 'ENOSPC'
      ? 'It is full: free some space there, or ask for a smaller capacityBytes.'
      : (explainDenial(dir, 'write') ??
        'Give this user or its group write access, or set COMPANION_RUNTIME_DIR to a folder on a tmpfs.');
  const message = `Cannot use the runtime directory ${dir}: ${errorMessage(cause)}. ${fix}`;
  return new CompanionError('runtime_dir_unusable', message, { cause });
}
