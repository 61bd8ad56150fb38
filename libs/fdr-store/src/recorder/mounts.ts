// A disk that is not mounted leaves an ordinary folder in its place, in which a flight would start without any error.
import { readFileSync, realpathSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';

const isWithin = (path: string, dir: string) =>
  path === dir || path.startsWith(dir === '/' ? dir : `${dir}/`);

interface Mount {
  readonly device: string;
  /** The folder of that device which is mounted. */
  readonly root: string;
  readonly point: string;
}

/** The fields of a table such as fstab, which writes a space as \040. */
function rowsOf(table: string): string[][] {
  const unescape = (field: string) =>
    field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
  try {
    const lines = readFileSync(table, 'utf8').split('\n');
    return lines.map((line) => line.trim().split(/\s+/).map(unescape));
  } catch {
    return [];
  }
}

const mounts = (): Mount[] =>
  rowsOf('/proc/self/mountinfo').flatMap(([, , device = '', root = '', point]) =>
    point ? { device, root, point } : [],
  );

/** systemd's sandbox mounts folders onto themselves. They are no disks, and the next start may be without them. */
const isOntoItself = ({ device, root, point }: Mount, all: Mount[]) =>
  all.some(
    (above) =>
      above.device === device &&
      above.point !== point &&
      isWithin(point, above.point) &&
      join(above.root, relative(above.point, point)) === root,
  );

/** Follows links as far as the path exists. */
function resolved(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path === dirname(path) ? path : join(resolved(dirname(path)), basename(path));
  }
}

const deepestOf = (points: string[]) =>
  points.reduce((best, point) => (point.length > best.length ? point : best), '/');

/** Where the filesystem that holds this path, or would hold it, is mounted. */
export function mountPointOf(path: string): string {
  const real = resolved(path);
  const above = mounts().filter(({ point }) => isWithin(real, point));
  return deepestOf(above.flatMap((mount) => (isOntoItself(mount, above) ? [] : mount.point)));
}

/** Where fstab says that it should be. */
export function declaredMountPoint(path: string): string {
  const points = rowsOf('/etc/fstab').flatMap(([source = '', point = '']) =>
    source.startsWith('#') || !point.startsWith('/') || source === point
      ? []
      : point.replace(/(?<=.)\/+$/, ''),
  );
  const real = resolved(path);
  return deepestOf(points.filter((point) => isWithin(real, point)));
}

/** Whether the path now falls through to a filesystem above that mount point. */
export function isUnmounted(mountPoint: string, path: string): boolean {
  const now = mountPointOf(path);
  return now !== mountPoint && isWithin(mountPoint, now);
}
