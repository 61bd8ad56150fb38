import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { locateCgroup } from '@flight-companion/runtime';

/** The folder of the cgroup of the service that this process belongs to, if it belongs to one. */
export function findServiceCgroup(
  groups = readFileSync('/proc/self/cgroup', 'utf8'),
  mounts = readFileSync('/proc/self/mountinfo', 'utf8'),
): string | undefined {
  // systemd keeps its units in the version 2 hierarchy, or where there is none, in a named one of version 1.
  for (const hierarchy of ['v2', 'systemd_v1'] as const) {
    const own = locateCgroup(hierarchy, groups, mounts);
    if (own?.name.endsWith('.service')) return own.dir;
    // In a service with Delegate, systemd runs its other commands one level down.
    if (own?.name.endsWith('.service/.control')) return dirname(own.dir);
  }
  return undefined;
}

/** The other processes in that cgroup and below it. */
export function othersIn(cgroup: string): number[] {
  try {
    const below = readdirSync(cgroup, { withFileTypes: true }).filter((entry) => entry.isDirectory());
    const own = readFileSync(join(cgroup, 'cgroup.procs'), 'latin1').split('\n').map(Number);
    return [
      ...own.filter((pid) => pid > 0 && pid !== process.pid),
      ...below.flatMap(({ name }) => othersIn(join(cgroup, name))),
    ];
  } catch {
    // A worker's cgroup has just been removed.
    return [];
  }
}
