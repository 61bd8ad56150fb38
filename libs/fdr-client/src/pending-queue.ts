import { systemClock } from '@flight-companion/contracts';
import type { RingWriter } from './ring/writer.js';

const POLL_MS = 2;

interface Waiter {
  readonly record: Int32Array;
  readonly deadlineNs: number;
  readonly settle: (wasAppended: boolean) => void;
}

/**
 * Packed records that wait, in order, for the recorder to free space. It holds at most one ring's
 * worth of bytes. It polls, because a futex cannot be shared with the recorder through the mapping.
 */
export class PendingQueue {
  readonly #ring: RingWriter;
  readonly #maxBytes: number;
  #waiters: Waiter[] = [];
  #bytes = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(ring: RingWriter, maxBytes: number) {
    this.#ring = ring;
    this.#maxBytes = maxBytes;
  }

  get length(): number {
    return this.#waiters.length;
  }

  /** Calls `settle(false)` at once when the queue is full. */
  add(record: Int32Array, timeoutMs: number, settle: Waiter['settle']): void {
    if (this.#bytes + record.byteLength > this.#maxBytes) {
      settle(false);
      return;
    }
    const nowNs = systemClock.monotonicNs();
    if (this.#waiters.length === 0) this.#ring.setBlockedSince(nowNs);
    this.#waiters.push({ record, deadlineNs: nowNs + timeoutMs * 1e6, settle });
    this.#bytes += record.byteLength;
    this.#timer ??= setInterval(() => this.#admit(systemClock.monotonicNs()), POLL_MS);
  }

  /** Appends what fits now, and gives up the rest. */
  close(): void {
    this.#admit(Infinity);
  }

  #admit(nowNs: number): void {
    let hasRoom = !this.#ring.isSetAside;
    let hasMoved = false;
    const staying: Waiter[] = [];
    for (const waiter of this.#waiters) {
      hasRoom &&= this.#ring.append(waiter.record);
      hasMoved ||= hasRoom;
      if (!hasRoom && nowNs < waiter.deadlineNs) {
        staying.push(waiter);
        continue;
      }
      this.#bytes -= waiter.record.byteLength;
      waiter.settle(hasRoom);
    }
    this.#waiters = staying;
    if (staying.length > 0) {
      // Blocked time is time without any progress, so a busy producer that keeps moving is not blocked.
      if (hasMoved) this.#ring.setBlockedSince(nowNs);
      return;
    }
    this.#ring.setBlockedSince(0);
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
