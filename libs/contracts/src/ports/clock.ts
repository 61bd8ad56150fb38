import type { ModuleRef } from './module-ref.js';

export interface Clock {
  /** CLOCK_MONOTONIC: the same in every thread and process of one boot. All deadlines use it. */
  monotonicNs(): number;
  /** Milliseconds since the epoch. It can step, so it only labels things. */
  wallMs(): number;
  /** Calls back once, when `monotonicNs()` has reached `deadlineNs`. Returns a function that cancels. */
  at(deadlineNs: number, callback: () => void): () => void;
  /** The same clock, for another thread. */
  readonly ref: ModuleRef<Clock>;
}

const MAX_TIMER_MS = 2 ** 31 - 1;
const nanoseconds = new BigUint64Array(1);
const halves = new Uint32Array(nanoseconds.buffer);

function monotonicNs(): number {
  // Stored straight into a typed array, the bigint is never allocated.
  nanoseconds[0] = process.hrtime.bigint();
  return (halves[1] ?? 0) * 2 ** 32 + (halves[0] ?? 0);
}

export const systemClock: Clock = {
  monotonicNs,
  wallMs: () => Date.now(),
  at(deadlineNs, callback) {
    const arm = () =>
      setTimeout(wake, Math.min(MAX_TIMER_MS, Math.ceil(Math.max(0, deadlineNs - monotonicNs()) / 1e6)));
    // Node rounds its timers' start down to a millisecond, so one can fire early.
    const wake = (): void => {
      if (monotonicNs() < deadlineNs) timer = arm();
      else callback();
    };
    let timer = arm();
    return () => clearTimeout(timer);
  },
  ref: { url: import.meta.url, name: 'openSystemClock' },
};

export const openSystemClock = (): Clock => systemClock;
