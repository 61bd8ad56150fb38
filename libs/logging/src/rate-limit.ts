import type { Clock } from '@flight-companion/contracts';

/** Limits how often a repeating event is reported, and counts the events that were held back in between. */
export class RateLimit {
  readonly #clock: Pick<Clock, 'monotonicNs'>;
  readonly #periodNs: number;
  #nextNs = -Infinity;
  #held = 0;

  /** @param periodS - The shortest time between two reports, in seconds. Default: 1. */
  constructor(clock: Pick<Clock, 'monotonicNs'>, periodS = 1) {
    this.#clock = clock;
    this.#periodNs = periodS * 1e9;
  }

  /**
   * Notes `count` events (default 1). Returns how many to report now, held ones included, or 0 to stay quiet.
   */
  hit(count = 1): number {
    this.#held += count;
    const nowNs = this.#clock.monotonicNs();
    if (this.#held === 0 || nowNs < this.#nextNs) return 0;
    this.#nextNs = nowNs + this.#periodNs;
    return this.takeHeld();
  }

  /**
   * Returns how many events are not yet reported, and clears that count. Use it for a last report at
   * shutdown.
   */
  takeHeld(): number {
    const held = this.#held;
    this.#held = 0;
    return held;
  }
}
