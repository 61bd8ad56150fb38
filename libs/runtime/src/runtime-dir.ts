// Where producers and readers look for the companion. The C client follows the same rules.
import { closeSync, constants, existsSync, lstatSync, openSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { tryFlock } from './linux.js';

export const SERVICE_DIR = '/run/companion';
/** `companion setup` writes it, to have `SERVICE_DIR` made at boot. A producer can start earlier still. */
export const SERVICE_DIR_RULE = '/etc/tmpfiles.d/companion.conf';
/** The recorder holds a `flock` on it. */
export const RECORDER_LOCK = 'recorder.lock';
const { O_RDONLY, O_NOFOLLOW, O_NONBLOCK } = constants;

export const ownUid = () => process.geteuid?.() ?? 0;
export const privateDir = (uid = ownUid()) => `/dev/shm/flight-companion-${uid}`;
const namedDir = (given?: string) =>
  [given, process.env.COMPANION_RUNTIME_DIR].find((path) => path !== undefined && path !== '');

/** The order of the choices is public, and documented at `resolveRuntimeDir` in fdr-client. */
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
export function isPrivateTo(uid: number): boolean {
  const found = lstatSync(privateDir(uid), { throwIfNoEntry: false });
  return found?.isDirectory() === true && found.uid === uid;
}

export function hasRecorder(dir: string): boolean {
  let fd: number | undefined;
  try {
    fd = openSync(join(dir, RECORDER_LOCK), O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
    // A shared lock, so that two who ask at once do not take each other for a recorder.
    return !tryFlock(fd, 'shared');
  } catch {
    return false;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
