import { isMainThread } from 'node:worker_threads';

const WALL_AT_ZERO_MS = Date.UTC(2026, 0, 1);

/** A clock that moves only when told to. Other threads share its time, and notice a move within milliseconds. */
export class ManualClock {
  readonly ref;
  wallOffsetMs = 0;
  readonly #time: BigInt64Array;
  readonly #timers = new Set<{ deadlineNs: number; callback: () => void }>();

  constructor(memory?: SharedArrayBuffer) {
    this.#time = new BigInt64Array(memory ?? new SharedArrayBuffer(8));
    this.ref = { url: import.meta.url, name: 'openManualClock', options: this.#time.buffer };
    if (!memory) Atomics.store(this.#time, 0, 1_000_000_000_000n);
    else if (!isMainThread) setInterval(() => this.#fire(this.monotonicNs()), 1);
  }

  monotonicNs(): number {
    return Number(Atomics.load(this.#time, 0));
  }

  wallMs(): number {
    return WALL_AT_ZERO_MS + this.wallOffsetMs + Math.floor(this.monotonicNs() / 1e6);
  }

  at(deadlineNs: number, callback: () => void): () => void {
    const timer = { deadlineNs, callback };
    this.#timers.add(timer);
    return () => void this.#timers.delete(timer);
  }

  /** This thread's timers fire on the way, each at its own time. */
  advance(seconds: number): void {
    const untilNs = this.monotonicNs() + Math.round(seconds * 1e9);
    this.#fire(untilNs);
    Atomics.store(this.#time, 0, BigInt(untilNs));
  }

  /** Time passes and no timer fires, as for a starved thread. */
  jump(seconds: number): void {
    Atomics.add(this.#time, 0, BigInt(Math.round(seconds * 1e9)));
  }

  #fire(untilNs: number): void {
    for (;;) {
      const [next] = [...this.#timers].sort((a, b) => a.deadlineNs - b.deadlineNs);
      if (!next || next.deadlineNs > untilNs) return;
      this.#timers.delete(next);
      if (next.deadlineNs > this.monotonicNs())
        Atomics.store(this.#time, 0, BigInt(Math.ceil(next.deadlineNs)));
      next.callback();
    }
  }
}

export const openManualClock = (memory: SharedArrayBuffer): ManualClock => new ManualClock(memory);
