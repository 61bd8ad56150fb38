import { existsSync, mkdtempSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { waitFor } from './waiting.js';

/** Where a cgroup with a limit on memory can be made, and the files that set it and forbid swap. */
export function memoryHierarchy(): { parent: string; limit: string; swap: string } | undefined {
  const mounts = readFileSync('/proc/mounts', 'utf8');
  const v1 = /^\S+ (\S+) cgroup rw\S*,memory/m.exec(mounts)?.[1];
  if (v1 !== undefined) {
    const own = join(v1, /^\d+:memory:(.*)$/m.exec(readFileSync('/proc/self/cgroup', 'utf8'))?.[1] ?? '');
    return { parent: existsSync(own) ? own : v1, limit: 'memory.limit_in_bytes', swap: 'memory.swappiness' };
  }
  const v2 = /^\S+ (\S+) cgroup2 rw/m.exec(mounts)?.[1];
  return v2 !== undefined && readFileSync(join(v2, 'cgroup.subtree_control'), 'utf8').includes('memory')
    ? { parent: v2, limit: 'memory.max', swap: 'memory.swap.max' }
    : undefined;
}

/** Makes a cgroup in which the kernel's real OOM killer strikes. A process joins it by writing its pid to the file returned. */
export function limitMemory(bytes: number): string {
  const hierarchy = memoryHierarchy();
  if (!hierarchy) throw new Error('there is no memory cgroup');
  const dir = mkdtempSync(join(hierarchy.parent, 'companion-test-'));
  onTestFinished(async () => {
    await waitFor(() => {
      rmdirSync(dir);
      return true;
    });
  });
  writeFileSync(join(dir, hierarchy.limit), String(bytes));
  if (existsSync(join(dir, hierarchy.swap))) writeFileSync(join(dir, hierarchy.swap), '0');
  return join(dir, 'cgroup.procs');
}
