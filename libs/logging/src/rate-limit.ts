import type { Clock } from '@flight-companion/contracts';

/** Lets an event through at most once a period, and counts the ones that it stands for. */
export class RateLimit {
  readonly #clock: Pick<Clock, 'monotonicNs'>;
  readonly #periodNs: number;
  #nextNs = -Infinity;
  #held = 0;

  constructor(clock: Pick<Clock, 'monotonicNs'>, periodS = 1) {
    this.#clock = clock;
    this.#periodNs = periodS * 1e9;
  }

  /** Notes `count` events. Returns how many to report now, held ones included, or 0 to stay quiet. */
  hit(count = 1): number {
    this.#held += count;
    const nowNs = this.#clock.monotonicNs();
    if (this.#held === 0 || nowNs < this.#nextNs) return 0;
    this.#nextNs = nowNs + this.#periodNs;
    return this.takeHeld();
  }

  /** The events not yet reported, for a last report at shutdown. */
  takeHeld(): number {
    const held = this.#held;
    this.#held = 0;
    return held;
  }
}
