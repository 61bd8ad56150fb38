// A disk that is not mounted leaves an ordinary folder in its place, in which a flight would start without any error.
import { readFileSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

const isWithin = (path: string, dir: string) =>
  path === dir || path.startsWith(dir === '/' ? dir : `${dir}/`);

/** The mount points in a table such as fstab, which writes a space as \040. */
function mountPointsIn(table: string): string[] {
  try {
    return readFileSync(table, 'utf8')
      .split('\n')
      .map((line) => /^\s*[^#\s]\S*\s+(\/\S*?)\/*\s/.exec(line)?.[1])
      .filter((point) => point !== undefined)
      .map((point) =>
        point.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8))),
      );
  } catch {
    return [];
  }
}

/** Follows links as far as the path exists. */
function resolved(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path === dirname(path) ? path : join(resolved(dirname(path)), basename(path));
  }
}

function deepestIn(table: string, path: string): string {
  const real = resolved(path);
  return mountPointsIn(table).reduce(
    (best, point) => (isWithin(real, point) && point.length > best.length ? point : best),
    '/',
  );
}

/** Where the filesystem that holds this path, or would hold it, is mounted. */
export const mountPointOf = (path: string): string => deepestIn('/proc/self/mounts', path);

/** Where fstab says that it should be. */
export const declaredMountPoint = (path: string): string => deepestIn('/etc/fstab', path);

/** Whether the path now falls through to a filesystem above that mount point. */
export function isUnmounted(mountPoint: string, path: string): boolean {
  const now = mountPointOf(path);
  return now !== mountPoint && isWithin(mountPoint, now);
}
