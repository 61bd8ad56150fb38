import { mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';

const MAX_REMOVAL_ATTEMPTS = 100;

/**
 * Removes a file or a folder, also while a process adds files to it, as a helper that is left to finish alone
 * does. Node 20's own `maxRetries` is no help: it does not list the folder again.
 */
export function removeTree(path: string): void {
  for (let attempt = 1; ; attempt++) {
    try {
      rmSync(path, { recursive: true, force: true });
      return;
    } catch (error) {
      const hasNewFiles = (error as NodeJS.ErrnoException).code === 'ENOTEMPTY';
      if (!hasNewFiles || attempt === MAX_REMOVAL_ATTEMPTS) throw error;
    }
  }
}

/** A folder that is removed when the test ends. */
export function tempDir(parent = tmpdir()): string {
  const dir = mkdtempSync(join(parent, 'companion-test-'));
  onTestFinished(() => removeTree(dir));
  return dir;
}

export const runtimeDir = (): string => tempDir('/dev/shm');

/** Writes files whole, by renaming. Null makes a folder, which is how an unreadable sensor is laid. */
export function writeTree(root: string, files: Record<string, string | number | null>): string {
  for (const [name, content] of Object.entries(files)) {
    const path = join(root, name);
    mkdirSync(dirname(path), { recursive: true });
    if (content === null) {
      rmSync(path, { force: true, recursive: true });
      mkdirSync(path);
      continue;
    }
    writeFileSync(`${path}.new`, `${content}\n`);
    try {
      renameSync(`${path}.new`, path);
    } catch {
      rmSync(path, { recursive: true });
      renameSync(`${path}.new`, path);
    }
  }
  return root;
}

/** A sysfs file map from `[type, value]` pairs for the zones and the cooling devices. */
export function thermalFiles(
  zones: [string, number | string | null][],
  cooling: [string, number | null][] = [],
): Record<string, string | number | null> {
  const device = (prefix: string, valueFile: string, list: typeof zones) =>
    list.flatMap(([type, value], index): [string, string | number | null][] => [
      [`class/thermal/${prefix}${index}/type`, type],
      [`class/thermal/${prefix}${index}/${valueFile}`, value],
    ]);
  return Object.fromEntries([
    ...device('thermal_zone', 'temp', zones),
    ...device('cooling_device', 'cur_state', cooling),
  ]);
}
