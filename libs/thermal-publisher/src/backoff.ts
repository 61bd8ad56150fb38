const FIRST_MS = 500;
const LONGEST_MS = 30_000;
/** A helper that worked for this long was not crash-looping. */
const STABLE_MS = 30_000;

/** Delays between a helper's restarts, doubling from 0.5 s to 30 s. */
export class Backoff {
  #delayMs = 0;

  next(livedMs: number): number {
    this.#delayMs =
      livedMs >= STABLE_MS ? FIRST_MS : Math.min(LONGEST_MS, Math.max(FIRST_MS, this.#delayMs * 2));
    return this.#delayMs;
  }
}
