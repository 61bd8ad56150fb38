import type { ModuleRef } from './module-ref.js';

/**
 * A source of time and timers. The libraries use {@link systemClock} unless you pass your own, as in a test.
 */
export interface Clock {
  /**
   * Reads CLOCK_MONOTONIC, which is the same in every thread and process of one boot. All deadlines use it.
   */
  monotonicNs(): number;
  /**
   * Returns the milliseconds since 1970. This time can jump, so use it for timestamps and never for
   * durations.
   */
  wallMs(): number;
  /** Calls back once, when `monotonicNs()` has reached `deadlineNs`. Returns a function that cancels. */
  at(deadlineNs: number, callback: () => void): () => void;
  /** Lets another thread open the same clock, with {@link openModuleRef}. */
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

/** The operating system's clock. A timer that is set with `at` keeps the process alive until it fires. */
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
  // A getter, so that a program that is bundled, and has no such file, can still import this package.
  get ref() {
    return { url: import.meta.resolve('#package/dist/ports/clock.js'), name: 'openSystemClock' };
  },
};

export const openSystemClock = (): Clock => systemClock;
