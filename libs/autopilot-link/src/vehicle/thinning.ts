/** A stream at the very rate that is kept must not lose a sample to jitter. */
const JITTER = 0.25;
/** Longer than frames wait to be read. */
const STOPPED_MS = 400;

/** Lets through about one sample a period. It holds the latest of the others, so that a stream's last is never lost. */
export class Thinner<T> {
  readonly #periodMs: number;
  readonly #emit: (sample: T, atMs: number) => void;
  #held: { sample: T; atMs: number } | undefined;
  #dueMs = -Infinity;

  constructor(periodMs: number, emit: (sample: T, atMs: number) => void) {
    this.#periodMs = periodMs;
    this.#emit = emit;
  }

  add(sample: T, atMs: number): void {
    this.#held = { sample, atMs };
    if (atMs < this.#dueMs - this.#periodMs * JITTER) return;
    this.#dueMs = Math.max(this.#dueMs, atMs - this.#periodMs * JITTER) + this.#periodMs;
    this.flush();
  }

  /** Lets the held sample through if its stream has stopped. */
  tick(nowMs: number): void {
    if (nowMs >= this.#dueMs + STOPPED_MS) this.flush();
  }

  flush(): void {
    if (this.#held) this.#emit(this.#held.sample, this.#held.atMs);
    this.#held = undefined;
  }
}
