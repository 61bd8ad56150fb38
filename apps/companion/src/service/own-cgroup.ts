import { readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';

/** systemd keeps its units in the version 2 hierarchy, or where there is none, in a named one of version 1. */
const HIERARCHIES = [
  { member: /^0::(.*)$/m, mount: /^(?:\S+ ){3}(\S+) (\S+) .* - cgroup2 /m },
  { member: /^\d+:name=systemd:(.*)$/m, mount: /^(?:\S+ ){3}(\S+) (\S+) .* - cgroup .*name=systemd/m },
];

/** The folder of the cgroup of the service that this process belongs to, if it belongs to one. */
export function findServiceCgroup(
  groups = readFileSync('/proc/self/cgroup', 'utf8'),
  mounts = readFileSync('/proc/self/mountinfo', 'utf8'),
): string | undefined {
  for (const { member, mount } of HIERARCHIES) {
    // In a service with Delegate, systemd runs its other commands one level down.
    const own = member.exec(groups)?.[1]?.replace(/\/\.control$/, '');
    const [, root, mountPoint] = mount.exec(mounts) ?? [];
    if (own?.endsWith('.service') && root && mountPoint) return join(mountPoint, relative(root, own));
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
