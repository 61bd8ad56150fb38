import { mkdtempSync, rmdirSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { cgroupMount } from './system.js';
import { waitFor } from './waiting.js';

/** A version 2 cgroup, which must be empty when the test ends. A command that follows `under` runs in it. */
export function tempCgroup(): { dir: string; under: string[] } {
  const mount = cgroupMount();
  if (mount === undefined) throw new Error("List 'a writable cgroup2' among the test's needs.");
  const dir = mkdtempSync(join(mount, 'companion-test-'));
  onTestFinished(async () => {
    await waitFor(() => {
      rmdirSync(dir);
      return true;
    });
  });
  return { dir, under: ['sh', '-c', 'echo $$ > "$0/cgroup.procs"; exec "$@"', dir] };
}
