import { writeSync } from 'node:fs';
import { WAKE_GAP_NS, WOKE_AT } from '../ring-format.js';

/** Wakes a sleeping recorder, which hears of every write to a ring's file, and of none through a mapping. */
export class Waker {
  readonly #fd: number;
  /** In a typed array, so that a new time allocates nothing. */
  readonly #wokeAtNs = Float64Array.of(-Infinity);

  constructor(fd: number) {
    this.#fd = fd;
  }

  /** Makes one system call, which never blocks, unless the recorder is still awake from the last. */
  wake(nowNs: number): void {
    if (nowNs - (this.#wokeAtNs[0] ?? 0) < WAKE_GAP_NS) return;
    this.#wokeAtNs[0] = nowNs;
    try {
      // The kernel hands the event over under a lock, so the recorder then sees every store before this call.
      writeSync(this.#fd, this.#wokeAtNs, 0, 8, WOKE_AT);
    } catch {
      // The record is in the ring, and the recorder's next poll finds it.
    }
  }
}
