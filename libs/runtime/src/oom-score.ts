// How the kernel's OOM killer ranks a process: from -1000, never, to 1000, first. Children inherit it.
import { writeFileSync } from 'node:fs';
import { attempt } from './attempt.js';
import { readProc } from './proc.js';

type Pid = number | 'self';

export const oomScoreOf = (pid: Pid): number => Number(readProc(pid, 'oom_score_adj'));

/** Without privileges it can be raised, and lowered as far as what the service's manager had set. */
export function setOomScore(pid: Pid, score: number): void {
  attempt(() => writeFileSync(`/proc/${pid}/oom_score_adj`, String(score)));
}

/**
 * Gives a process that `spawn` starts that score, by taking it on meanwhile. If it were set afterwards, the child could
 * already have forked, or closed its /proc to us.
 */
export function withOomScore<T>(score: number, spawn: () => T): T {
  const own = oomScoreOf('self');
  if (own >= score) return spawn();
  setOomScore('self', score);
  try {
    return spawn();
  } finally {
    setOomScore('self', own);
  }
}
