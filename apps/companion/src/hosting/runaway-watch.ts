// Each thread checks its own heap, but only between turns of its event loop, and sees nothing of what addons allocate.
import { readFileSync } from 'node:fs';
import { freemem, totalmem } from 'node:os';
import { attempt, locateCgroup, memoryLimitBytes, readProc } from '@flight-companion/runtime';
import { parseProcessStat } from '@flight-companion/runtime/kernel';
import { threadOf } from './crash-marks.js';

/** Of the board's or the cgroup's memory. */
const LAST_SHARE = 0.05;
const BASELINE_PERIOD_MS = 5000;
/** More than a thread can fill. The next check comes before what is left could be gone at this rate. */
const FASTEST_BYTES_PER_MS = 8e6;
const CHECK_PERIOD_MS = { least: 10, most: 500 };

/** A page fault is mostly a page that is touched for the first time. */
interface Usage {
  readonly bytes: number;
  readonly faults: number;
  readonly faultsByThread: ReadonlyMap<number, number>;
}

const numberAfter = (name: string, text: string) =>
  Number(new RegExp(`^${name}\\s+(\\d+)`, 'm').exec(text)?.[1] ?? 0);
const faultsIn = (file: string) => parseProcessStat(readProc('self', file))?.minorFaults ?? 0;
/** Not the files that it has mapped, such as a model's, which the kernel can drop again. */
const ownBytes = () => numberAfter('RssAnon:', readProc('self', 'status')) * 1024;
const megabytes = (bytes: number) => `${Math.round(bytes / 2 ** 20)} MB`;

const measure = (threads: readonly number[]): Usage => ({
  bytes: ownBytes(),
  faults: faultsIn('stat'),
  faultsByThread: new Map(threads.map((id) => [id, faultsIn(`task/${id}/stat`)])),
});

/** The index of the thread that has had most of the page faults between the two, if one has. */
function takerAmong(threads: readonly number[], before: Usage, now: Usage): number | undefined {
  const faultsOf = (id: number) => (now.faultsByThread.get(id) ?? 0) - (before.faultsByThread.get(id) ?? 0);
  const index = threads.findIndex((id) => faultsOf(id) > (now.faults - before.faults) / 2);
  return index < 0 ? undefined : index;
}

/** Its folder, which is empty if that cannot be found. */
function findMemoryCgroup(): string {
  const groups = readProc('self', 'cgroup');
  const mounts = readProc('self', 'mountinfo');
  return (locateCgroup('memory_v1', groups, mounts) ?? locateCgroup('v2', groups, mounts))?.dir ?? '';
}

/** Node counts a cgroup's cached files as used, although they give way. */
function leftInCgroup(dir: string): number {
  const stat = attempt(() => readFileSync(`${dir}/memory.stat`, 'latin1')) ?? '';
  return process.availableMemory() + numberAfter('active_file', stat) + numberAfter('inactive_file', stat);
}

/**
 * Calls `onRunaway` when under a twentieth of the memory is left, and this process has taken more than that within
 * ten seconds, and is still taking more. The kernel would soon stall every program, and then kill the largest, which
 * may be a worker. `allowedBytes` has each unit's `max_memory_bytes`, up to which it is left alone.
 */
export function watchForRunaway(
  allowedBytes: readonly number[],
  onRunaway: (reason: string, index: number | undefined) => void,
): void {
  const limitBytes = memoryLimitBytes();
  const cgroupDir = limitBytes < totalmem() ? findMemoryCgroup() : undefined;
  const lastBytes = limitBytes * LAST_SHARE;
  const threads = () => allowedBytes.map((_, index) => threadOf(index));
  let older = measure([]);
  let newer = older;
  let checkedBytes = older.bytes;
  setInterval(() => {
    older = newer;
    newer = measure(threads());
  }, BASELINE_PERIOD_MS).unref();

  const check = () => {
    const leftBytes = Math.min(freemem(), cgroupDir === undefined ? Infinity : leftInCgroup(cgroupDir));
    const bytes = ownBytes();
    const grownBytes = bytes > checkedBytes ? bytes - older.bytes : 0;
    checkedBytes = bytes;
    if (leftBytes < lastBytes && grownBytes > lastBytes) {
      const taker = takerAmong(threads(), older, measure(threads()));
      const reason = `it ran out of memory: it took ${megabytes(grownBytes)} within 10 s, and ${megabytes(leftBytes)} were left`;
      if (bytes > (allowedBytes[taker ?? -1] ?? 0)) return onRunaway(reason, taker);
    }
    const { least, most } = CHECK_PERIOD_MS;
    setTimeout(check, Math.min(most, Math.max(least, leftBytes / FASTEST_BYTES_PER_MS))).unref();
  };
  check();
}
