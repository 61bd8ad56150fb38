import { readdirSync, readFileSync } from 'node:fs';
import { attempt } from '@flight-companion/runtime';

/** Empty if the process has just ended, or is another user's. */
const read = (path: string) => attempt(() => readFileSync(path, 'latin1')) ?? '';

function tasksOf(pid: number): string[] {
  const tasks = attempt(() => readdirSync(`/proc/${pid}/task`)) ?? [];
  return tasks.map((task) => `/proc/${pid}/task/${task}`);
}

export function childrenOf(pid: number): number[] {
  return tasksOf(pid)
    .flatMap((task) => read(`${task}/children`).match(/\d+/g) ?? [])
    .map(Number);
}

/** A process and all that it has started. */
export function processTree(pid: number): number[] {
  return [pid, ...childrenOf(pid).flatMap(processTree)];
}

/** The running processes that were started with `variable`, a `NAME=value`, in their environment. */
export function processesWithVariable(variable: string): number[] {
  return readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .filter((pid) => read(`/proc/${pid}/environ`).split('\0').includes(variable))
    .map(Number);
}

const megabytesOf = (pids: readonly number[], field: RegExp) =>
  pids.reduce((sum, pid) => sum + Number(field.exec(read(`/proc/${pid}/smaps_rollup`))?.[1] ?? 0) * 1024, 0) /
  1e6;

/** Proportional set size: shared pages are divided among those who share them. */
export const pssMegabytes = (pids: readonly number[]): number => megabytesOf(pids, /^Pss:\s+(\d+)/m);

/** Heaps and stacks. Unlike the PSS, it does not move when another Node process starts or ends. */
export const privateMegabytes = (pids: readonly number[]): number =>
  megabytesOf(pids, /^Anonymous:\s+(\d+)/m);

/** Time on a CPU, of every thread, from the scheduler's own count. */
export function cpuSeconds(pids: readonly number[]): number {
  return (
    pids.flatMap(tasksOf).reduce((sum, task) => sum + Number(read(`${task}/schedstat`).split(' ')[0]), 0) /
    1e9
  );
}

/** The share of one core that the processes take while `work` runs. */
export async function cpuPercent(pids: readonly number[], work: () => unknown): Promise<number> {
  const beforeS = cpuSeconds(pids);
  const startMs = performance.now();
  await work();
  return ((cpuSeconds(pids) - beforeS) / ((performance.now() - startMs) / 1000)) * 100;
}

/** The most that has ever been resident, or 0 for a process that has gone. */
export const peakMegabytes = (pid: number): number =>
  (Number(/^VmHWM:\s+(\d+)/m.exec(read(`/proc/${pid}/status`))?.[1] ?? 0) * 1024) / 1e6;
