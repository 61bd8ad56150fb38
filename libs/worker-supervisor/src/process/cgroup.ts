// A cgroup is one of several ways to find a worker's processes, so nothing depends on these calls.
import { existsSync, mkdirSync, readdirSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { attempt, locateCgroup, readProc, succeeds } from '@flight-companion/runtime';

/** Makes a version 2 cgroup below this process's own, and returns its folder. Undefined where none is delegated. */
export function makeCgroup(name: string): string | undefined {
  const parent = locateCgroup('v2', readProc('self', 'cgroup'), readProc('self', 'mountinfo'))?.dir;
  if (parent === undefined) return undefined;
  // Only the top of the hierarchy lacks this file, and that belongs to the init system.
  if (!existsSync(join(parent, 'cgroup.type'))) return undefined;
  return succeeds(() => mkdirSync(join(parent, name))) ? join(parent, name) : undefined;
}

export function moveIntoCgroup(dir: string, pid: number): void {
  attempt(() => writeFileSync(join(dir, 'cgroup.procs'), String(pid)));
}

/** From Linux 5.14 on. It also reaches processes that have changed their user. */
export function killCgroup(dir: string): void {
  attempt(() => writeFileSync(join(dir, 'cgroup.kill'), '1', { flag: 'r+' }));
}

export function removeCgroup(dir: string): void {
  attempt(() => {
    for (const entry of readdirSync(dir, { withFileTypes: true }))
      if (entry.isDirectory()) removeCgroup(join(dir, entry.name));
    rmdirSync(dir);
  });
}
