import { existsSync, lstatSync, mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { CompanionError, errorCode, errorMessage } from '@flight-companion/contracts';

const SERVICE_DIR = '/run/companion';
const privateDir = () => `/dev/shm/flight-companion-${process.geteuid?.() ?? 0}`;

/** `given`, else `COMPANION_RUNTIME_DIR`, else `/run/companion` if it exists, else a private folder in `/dev/shm`. */
export function resolveRuntimeDir(given?: string): string {
  const named = [given, process.env.COMPANION_RUNTIME_DIR].find((path) => path !== undefined && path !== '');
  return resolve(named ?? (existsSync(SERVICE_DIR) ? SERVICE_DIR : privateDir()));
}

export function prepareRuntimeDir(dir: string): void {
  const isPrivate = dir === privateDir();
  try {
    mkdirSync(dir, { recursive: true, mode: isPrivate ? 0o700 : 0o770 });
    // Anyone can create names in /dev/shm, so another user may have got there first.
    const found = isPrivate ? lstatSync(dir) : undefined;
    if (found && (!found.isDirectory() || found.uid !== process.geteuid?.())) {
      throw new Error('it belongs to another user or is a link');
    }
  } catch (cause) {
    throw runtimeDirError(dir, cause);
  }
}

export function runtimeDirError(dir: string, cause: unknown): CompanionError {
  if (cause instanceof CompanionError) return cause;
  const fix =
    errorCode(cause) === 'ENOSPC'
      ? 'It is full: free some space there, or ask for a smaller capacityBytes.'
      : 'Give this user or its group write access, or set COMPANION_RUNTIME_DIR to a folder on a tmpfs.';
  const message = `Cannot use the runtime directory ${dir}: ${errorMessage(cause)}. ${fix}`;
  return new CompanionError('runtime_dir_unusable', message, { cause });
}
