import { setTimeout as sleep } from 'node:timers/promises';

/** A timer that is this late is made up for. Any longer and the sender was idle, which earns no burst. */
const LATE_MS = 20;

/** Lets bytes through no faster than the limit. */
export class Pace {
  readonly #bytesPerS: number;
  #readyAtMs = -Infinity;

  constructor(bytesPerS = Infinity) {
    this.#bytesPerS = bytesPerS;
  }

  /** Resolves early if the signal aborts. */
  async wait(bytes: number, signal: AbortSignal): Promise<void> {
    const nowMs = performance.now();
    if (nowMs - this.#readyAtMs > LATE_MS) this.#readyAtMs = nowMs;
    this.#readyAtMs += (bytes / this.#bytesPerS) * 1000;
    if (this.#readyAtMs > nowMs)
      await sleep(this.#readyAtMs - nowMs, undefined, { signal }).catch(() => undefined);
  }
}
