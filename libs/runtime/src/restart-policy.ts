import { Backoff, type BackoffRules } from './backoff.js';

/** Decides whether, and when, something that has failed runs again. It reads no clock and sets no timer. */
export class RestartPolicy {
  /** How many restarts it has granted in all. */
  restarts = 0;
  readonly #backoff: Backoff;
  readonly #maxRestarts: number;
  #hasGivenUp = false;

  /** `maxRestarts` limits the restarts in a row, which a run of `stableAfterMs` ends. */
  constructor(rules: BackoffRules & { readonly maxRestarts: number }) {
    this.#backoff = new Backoff(rules);
    this.#maxRestarts = rules.maxRestarts;
  }

  /** Returns the delay before the restart, or undefined once it has given up, which is for good. */
  onFault(ranForMs = 0): number | undefined {
    const delayMs = this.#backoff.next(ranForMs);
    this.#hasGivenUp ||= this.#backoff.failures > this.#maxRestarts;
    if (this.#hasGivenUp) return undefined;
    this.restarts++;
    return delayMs;
  }

  /** For a run whose end does not count as a failure. A stable one still clears the count. */
  noteRun(ranForMs: number): void {
    this.#backoff.noteRun(ranForMs);
  }
}
