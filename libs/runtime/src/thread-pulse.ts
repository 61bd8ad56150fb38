import { readlinkSync } from 'node:fs';
import { basename } from 'node:path';
import { parentPort, workerData } from 'node:worker_threads';
import { attempt } from './attempt.js';

const MAX_PERIOD_MS = 1500;

/** A thread's sign of life. `pulse` is its id in the kernel. */
export interface Pulse {
  readonly pulse: number;
}

export const pulsePeriodMs = (silenceMs: number): number => Math.min(MAX_PERIOD_MS, silenceMs / 4);

/** The kernel's id of the calling thread, or 0 without /proc. */
export const ownThreadId = (): number =>
  Number(basename(attempt(() => readlinkSync('/proc/thread-self')) ?? '0'));

/**
 * On a thread that a `ThreadHost` has started: shows the host that its event loop turns, unless `isHeldUp`, and keeps
 * the thread alive. Returns a function that gives a sign at once, for a thread that is awake anyway or blocks on purpose.
 */
export function keepPulse(isHeldUp: () => boolean = () => false): () => void {
  // `ThreadHost` has put it there.
  const { pulseMs } = workerData as { pulseMs: number };
  const sign: Pulse = { pulse: ownThreadId() };
  let lastMs = -Infinity;
  const beat = () => {
    const nowMs = performance.now();
    if (nowMs - lastMs < pulseMs / 2) return;
    lastMs = nowMs;
    parentPort?.postMessage(sign);
    timer.refresh();
  };
  const timer = setInterval(() => isHeldUp() || beat(), pulseMs);
  beat();
  return beat;
}
