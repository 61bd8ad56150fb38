import { readdirSync, readFileSync } from 'node:fs';

const read = (path: string) => {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    // The process has just ended.
    return '';
  }
};

function tasksOf(pid: number): string[] {
  try {
    return readdirSync(`/proc/${pid}/task`).map((task) => `/proc/${pid}/task/${task}`);
  } catch {
    return [];
  }
}

/** A process and all that it has started. */
export function processTree(pid: number): number[] {
  return [
    pid,
    ...tasksOf(pid).flatMap((task) =>
      (read(`${task}/children`).match(/\d+/g) ?? []).flatMap((child) => processTree(Number(child))),
    ),
  ];
}

/** Proportional set size: shared pages are divided among those who share them. */
export function pssMegabytes(pids: readonly number[]): number {
  return (
    pids.reduce(
      (sum, pid) => sum + Number(/^Pss:\s+(\d+)/m.exec(read(`/proc/${pid}/smaps_rollup`))?.[1] ?? 0) * 1024,
      0,
    ) / 1e6
  );
}

/** Time on a CPU, of every thread, from the scheduler's own count. */
export function cpuSeconds(pids: readonly number[]): number {
  return (
    pids.flatMap(tasksOf).reduce((sum, task) => sum + Number(read(`${task}/schedstat`).split(' ')[0]), 0) /
    1e9
  );
}
