import { randomInt } from 'node:crypto';
import { makeCgroup, moveIntoCgroup } from './cgroup.js';
import { ProcessFamily, type FamilyId } from './family.js';
import { setFileLockLimit } from './linux.js';
import { factsOf } from './proc.js';

/** A program that forks without a pause would otherwise keep the search going. */
const MAX_SEARCHES = 10;

export interface Adoption extends Pick<FamilyId, 'variable' | 'stopSignal'> {
  readonly worker: string;
}

/**
 * Makes a process that has just been spawned, and all that it will start, findable: in a cgroup of its own where one
 * is delegated, and everywhere by a mark. The mark is a random limit on file locks. Linux has ignored that limit since
 * 2.4, anyone can read it, and it survives `fork`, `setsid`, `exec` and an emptied environment.
 * A subreaper could not tell which worker an orphan came from, unless each worker had one more process.
 */
export function adopt(leader: number, { worker, variable, stopSignal }: Adoption): ProcessFamily {
  const mark = randomInt(2 ** 40, 2 ** 47);
  // Before anything else, so that it seldom has a child yet.
  setFileLockLimit(leader, mark);
  const cgroup = makeCgroup(`worker-${worker}-${mark}`);
  const startedTicks = factsOf(leader)?.startedTicks ?? 0;
  const family = new ProcessFamily({ leader, startedTicks, mark, variable, cgroup, stopSignal });
  // What it has started meanwhile is known by its parent, its session or its environment.
  const taken = new Set<number>();
  for (let found = [leader], searches = 0; found.length > 0 && searches < MAX_SEARCHES; searches++) {
    for (const pid of found) {
      taken.add(pid);
      setFileLockLimit(pid, mark);
      if (cgroup !== undefined) moveIntoCgroup(cgroup, pid);
    }
    found = family.findMembers().flatMap(({ pid }) => (taken.has(pid) ? [] : pid));
  }
  return family;
}
