import { join, relative } from 'node:path';

/** Several controllers can share one hierarchy, as in `cpu,cpuacct`. */
const version1 = (controller: string) => ({
  member: new RegExp(`^\\d+:(?:[^:\\n]*,)?${controller}(?:,[^:\\n]*)?:(.*)$`, 'm'),
  mount: new RegExp(`^(?:\\S+ ){3}(\\S+) (\\S+) .* - cgroup .*,${controller}(?:,|$)`, 'm'),
});

const HIERARCHIES = {
  v2: { member: /^0::(.*)$/m, mount: /^(?:\S+ ){3}(\S+) (\S+) .* - cgroup2 /m },
  systemd_v1: version1('name=systemd'),
  cpu_v1: version1('cpu'),
  memory_v1: version1('memory'),
};

type Hierarchy = keyof typeof HIERARCHIES;

/** From the text of a process's `cgroup` in /proc. */
export const cgroupName = (hierarchy: Hierarchy, groups: string): string | undefined =>
  HIERARCHIES[hierarchy].member.exec(groups)?.[1];

/** A process's cgroup and its folder, from the text of its `cgroup` and `mountinfo` in /proc. */
export function locateCgroup(
  hierarchy: Hierarchy,
  groups: string,
  mounts: string,
): { name: string; dir: string } | undefined {
  const name = cgroupName(hierarchy, groups);
  const [, root, mountPoint] = HIERARCHIES[hierarchy].mount.exec(mounts) ?? [];
  if (name === undefined || root === undefined || mountPoint === undefined) return undefined;
  return { name, dir: join(mountPoint, relative(root, name)) };
}
