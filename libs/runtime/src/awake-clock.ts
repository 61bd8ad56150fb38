import type { Clock } from '@flight-companion/contracts';

const MIN_TICK_NS = 200e6;
const MAX_TICK_NS = 5e9;
/** A tick that comes later than this shows that the thread was paused. */
const SLACK_NS = 100e6;

/** How long to sleep towards a deadline. A pause that begins in this sleep counts for no more than it. */
const sleepNsFor = (leftNs: number) => Math.min(leftNs, MAX_TICK_NS, Math.max(MIN_TICK_NS, leftNs / 10));

export type Timers = Pick<Clock, 'monotonicNs' | 'at'>;

function realTimers(keepsAlive: boolean): Timers {
  const monotonicNs = () => performance.now() * 1e6;
  return {
    monotonicNs,
    at(deadlineNs, callback) {
      const timer = setTimeout(callback, Math.ceil(Math.max(0, deadlineNs - monotonicNs()) / 1e6));
      if (!keepsAlive) timer.unref();
      return () => clearTimeout(timer);
    },
  };
}

/**
 * A monotonic clock that stops while its thread is paused, as under Ctrl-Z, `docker pause` or a paused virtual
 * machine. A deadline for somebody else belongs on it: a pause of any length uses up a tenth of what
 * is left of one, or 0.2 s, and 0.1 s more. Its times mean nothing to any other clock.
 */
export class AwakeClock implements Timers {
  readonly #base: Timers;
  readonly #pending = new Set<{ deadlineNs: number; callback: () => void }>();
  #skippedNs = 0;
  /** On the base clock. */
  #tickDueNs = Infinity;
  #cancelTick: (() => void) | undefined;
  #wasLate = false;

  /** One whose deadlines do not keep the thread alive. */
  static unreferenced(): AwakeClock {
    return new AwakeClock(realTimers(false));
  }

  constructor(base: Timers = realTimers(true)) {
    this.#base = base;
  }

  monotonicNs(): number {
    return Math.min(this.#base.monotonicNs(), this.#tickDueNs + SLACK_NS) - this.#skippedNs;
  }

  at(deadlineNs: number, callback: () => void): () => void {
    const timer = { deadlineNs, callback };
    this.#pending.add(timer);
    const nowNs = this.#base.monotonicNs();
    if (nowNs + sleepNsFor(deadlineNs + this.#skippedNs - nowNs) < this.#tickDueNs) this.#schedule();
    return () => {
      if (this.#pending.delete(timer) && this.#pending.size === 0) this.#disarm();
    };
  }

  /** Returns whether the tick was overdue. */
  #disarm(): boolean {
    const overdueNs = this.#base.monotonicNs() - this.#tickDueNs - SLACK_NS;
    this.#skippedNs += Math.max(0, overdueNs);
    this.#tickDueNs = Infinity;
    this.#cancelTick?.();
    return overdueNs > 0;
  }

  #schedule(leastWaitNs = 0): void {
    this.#disarm();
    if (this.#pending.size === 0) return;
    const nowNs = this.#base.monotonicNs();
    let leftNs = Infinity;
    for (const { deadlineNs } of this.#pending)
      leftNs = Math.min(leftNs, deadlineNs + this.#skippedNs - nowNs);
    this.#tickDueNs = nowNs + Math.max(leastWaitNs, Math.ceil(sleepNsFor(leftNs)));
    this.#cancelTick = this.#base.at(this.#tickDueNs, () => this.#tick());
  }

  #tick(): void {
    // After a pause, deadlines wait a moment, so that answers that came meanwhile are read first. Only once, so that a
    // starved thread's deadlines still come.
    this.#wasLate = this.#disarm() && !this.#wasLate;
    if (this.#wasLate) return this.#schedule(SLACK_NS);
    const nowNs = this.monotonicNs();
    try {
      for (const timer of [...this.#pending].sort((a, b) => a.deadlineNs - b.deadlineNs))
        if (timer.deadlineNs <= nowNs && this.#pending.delete(timer)) timer.callback();
    } finally {
      this.#schedule();
    }
  }
}

/** This thread's own. */
export const awakeClock = new AwakeClock();

/** `setTimeout` on this thread's awake clock. Returns a function that cancels. */
export const afterAwake = (delayMs: number, callback: () => void): (() => void) =>
  awakeClock.at(awakeClock.monotonicNs() + delayMs * 1e6, callback);
