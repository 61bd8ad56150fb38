import { Backoff } from '@flight-companion/runtime';

/** A refusal is logged again after twice this long without one. */
const MOST_DELAY_MS = 60_000;

/** A server's refusal is logged once, and the request is retried with a growing delay. */
export class Refusals {
  /** What the server said, until it takes something again. */
  reason: string | undefined;
  readonly #say: (reason: string) => void;
  readonly #backoff = new Backoff({ firstMs: 1000, maxMs: MOST_DELAY_MS });
  #lastAtMs = -Infinity;
  #retryAtMs = 0;

  constructor(say: (reason: string) => void) {
    this.#say = say;
  }

  get waitMs(): number {
    return Math.max(0, this.#retryAtMs - performance.now());
  }

  onRefused({ message }: Error): void {
    const nowMs = performance.now();
    if (this.reason === undefined && nowMs - this.#lastAtMs > 2 * MOST_DELAY_MS) {
      this.#backoff.reset();
      this.#say(message);
    }
    this.reason = message;
    this.#lastAtMs = nowMs;
    this.#retryAtMs = nowMs + this.#backoff.next();
  }

  onAccepted(): void {
    this.reason = undefined;
    this.#retryAtMs = 0;
  }
}
