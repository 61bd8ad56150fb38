// What /proc says of a process. Without it, each answer is the usual one.
import { readFileSync } from 'node:fs';
import { attempt } from './attempt.js';

const procText = (path: string) => attempt(() => readFileSync(`/proc/${path}`, 'latin1'));

/** Empty once the process has gone, or where it is not ours to read. */
export const readProc = (pid: number | 'self', file: string): string => procText(`${pid}/${file}`) ?? '';

export const UNKNOWN_BOOT = 'unknown';

/** Names this boot. Monotonic times of two boots cannot be compared. */
export const bootId = (): string => procText('sys/kernel/random/boot_id')?.trim() ?? UNKNOWN_BOOT;

/** How far this process's monotonic clock is ahead of the boot's: 0 outside a time namespace. */
export function clockOffsetNs(): bigint {
  const [, seconds = 0, nanoseconds = 0] =
    /^(?:monotonic|1) +(-?\d+) +(\d+)/m.exec(procText('self/timens_offsets') ?? '') ?? [];
  return BigInt(seconds) * 1_000_000_000n + BigInt(nanoseconds);
}

/** The limit on this process's address space, in words, if there is one. */
export function addressSpaceLimit(): string | undefined {
  const bytes = /^Max address space +(\d+)/m.exec(procText('self/limits') ?? '')?.[1];
  return (
    bytes &&
    `the limit of ${(Number(bytes) / 1e9).toFixed(1)} GB on address space (ulimit -v, or systemd's LimitAS)`
  );
}
