import {
  chmodSync,
  chownSync,
  closeSync,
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
import { dirname, join, resolve } from 'node:path';
import { CompanionError, errorCode, errorMessage } from '@flight-companion/contracts';
import { explainDenial } from '@flight-companion/runtime/denial';
import { tryFlock } from './linux.js';
import { addressSpaceLimit } from './proc.js';

export const SERVICE_DIR = '/run/companion';
/** `companion setup` writes it, to have `SERVICE_DIR` made at boot. A producer can start earlier still. */
export const SERVICE_DIR_RULE = '/etc/tmpfiles.d/companion.conf';
const OWNER_AND_GROUP = 0o660;
/** With the setgid bit, so that what anyone makes there belongs to the folder's group. */
const SHARED_DIR_MODE = 0o2770;
/** The recorder holds a `flock` on it. */
export const RECORDER_LOCK = 'recorder.lock';
const { O_RDONLY, O_NOFOLLOW, O_NONBLOCK } = constants;

const ownUid = () => process.geteuid?.() ?? 0;
const privateDir = (uid = ownUid()) => `/dev/shm/flight-companion-${uid}`;
const namedDir = (given?: string) =>
  [given, process.env.COMPANION_RUNTIME_DIR].find((path) => path !== undefined && path !== '');

/** `given`, else `COMPANION_RUNTIME_DIR`, else `/run/companion` if it exists or the service is set up, else a private folder in `/dev/shm`. */
export function resolveRuntimeDir(given?: string): string {
  return resolve(
    namedDir(given) ?? ([SERVICE_DIR, SERVICE_DIR_RULE].some(existsSync) ? SERVICE_DIR : privateDir()),
  );
}

/** As `resolveRuntimeDir`, but a producer under sudo joins its user's companion if root is running none. */
export function resolveProducerDir(given?: string): string {
  const dir = resolveRuntimeDir(given);
  if (namedDir(given) !== undefined || dir !== privateDir(0) || !/^\d+$/.test(process.env.SUDO_UID ?? ''))
    return dir;
  const uid = Number(process.env.SUDO_UID);
  return isPrivateTo(uid) && hasRecorder(privateDir(uid)) && !hasRecorder(dir) ? privateDir(uid) : dir;
}

/** Anyone can create names in /dev/shm, so another user may have got there first. */
function isPrivateTo(uid: number): boolean {
  const found = lstatSync(privateDir(uid), { throwIfNoEntry: false });
  return found?.isDirectory() === true && found.uid === uid;
}

function hasRecorder(dir: string): boolean {
  let fd: number | undefined;
  try {
    return !tryFlock((fd = openSync(join(dir, RECORDER_LOCK), O_RDONLY | O_NOFOLLOW | O_NONBLOCK)));
  } catch {
    return false;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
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
  const fd = openSync(path, flags | O_NOFOLLOW, OWNER_AND_GROUP);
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
