import { join, relative } from 'node:path';

const HIERARCHIES = {
  v2: { member: /^0::(.*)$/m, mount: /^(?:\S+ ){3}(\S+) (\S+) .* - cgroup2 /m },
  systemd_v1: {
    member: /^\d+:name=systemd:(.*)$/m,
    mount: /^(?:\S+ ){3}(\S+) (\S+) .* - cgroup .*name=systemd/m,
  },
};

/** A process's cgroup and its folder, from the text of its `cgroup` and `mountinfo` in /proc. */
export function locateCgroup(
  hierarchy: keyof typeof HIERARCHIES,
  groups: string,
  mounts: string,
): { name: string; dir: string } | undefined {
  const { member, mount } = HIERARCHIES[hierarchy];
  const name = member.exec(groups)?.[1];
  const [, root, mountPoint] = mount.exec(mounts) ?? [];
  if (name === undefined || root === undefined || mountPoint === undefined) return undefined;
  return { name, dir: join(mountPoint, relative(root, name)) };
}
