import { systemClock } from '@flight-companion/contracts';
import type { RingWriter } from './ring/writer.js';

/** It looks again after an eighth of the time that it has waited, within these limits. */
const MIN_POLL_MS = 2;
const MAX_POLL_MS = 200;
/** Looking for those that have timed out reads the whole queue, so a long one is read less often. */
const WAITERS_A_MS = 1000;

interface Waiter {
  readonly record: Int32Array;
  readonly isUrgent: boolean;
  readonly deadlineNs: number;
  readonly settle: (wasAppended: boolean) => void;
}

/**
 * Packed records that wait, in order, for the recorder to free space. It holds at most one ring's
 * worth of bytes. It polls, because a futex cannot be shared with the recorder through the mapping.
 * A poll that finds no room and no timeout looks only at the first record.
 */
export class PendingQueue {
  readonly #ring: RingWriter;
  readonly #maxBytes: number;
  /** Those before `#first` are settled. */
  #waiters: Waiter[] = [];
  #first = 0;
  #bytes = 0;
  #blockedSinceNs = 0;
  /** No waiter's deadline is earlier. */
  #earliestDeadlineNs = Infinity;
  #timer: NodeJS.Timeout | undefined;

  constructor(ring: RingWriter, maxBytes: number) {
    this.#ring = ring;
    this.#maxBytes = maxBytes;
  }

  get length(): number {
    return this.#waiters.length - this.#first;
  }

  /** Calls `settle(false)` at once when the queue is full. */
  add(
    { record, isUrgent }: Pick<Waiter, 'record' | 'isUrgent'>,
    timeoutMs: number,
    settle: Waiter['settle'],
  ): void {
    if (this.#bytes + record.byteLength > this.#maxBytes) {
      settle(false);
      return;
    }
    const nowNs = systemClock.monotonicNs();
    const deadlineNs = nowNs + (timeoutMs > 0 ? timeoutMs * 1e6 : 0);
    if (this.length === 0) {
      this.#blockedSinceNs = nowNs;
      this.#ring.setBlockedSince(nowNs);
    }
    this.#waiters.push({ record, isUrgent, deadlineNs, settle });
    this.#bytes += record.byteLength;
    if (this.#timer && deadlineNs >= this.#earliestDeadlineNs) return;
    this.#earliestDeadlineNs = deadlineNs;
    this.#schedule(nowNs);
  }

  /** Appends what fits now, and gives up the rest. */
  close(): void {
    this.#admit(Infinity);
  }

  #schedule(nowNs: number): void {
    const forRoomMs = Math.min(MAX_POLL_MS, (nowNs - this.#blockedSinceNs) / 8e6);
    const forTimeoutMs = Math.max((this.#earliestDeadlineNs - nowNs) / 1e6, this.length / WAITERS_A_MS);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(
      () => this.#admit(systemClock.monotonicNs()),
      Math.max(MIN_POLL_MS, Math.ceil(Math.min(forRoomMs, forTimeoutMs))),
    );
  }

  #admit(nowNs: number): void {
    for (; ; this.#first++) {
      const next = this.#waiters[this.#first];
      if (!next || this.#ring.isSetAside || !this.#ring.append(next.record, next.isUrgent)) break;
      // Blocked time is time without any progress, so a busy producer that keeps moving is not blocked.
      this.#blockedSinceNs = nowNs;
      this.#settle(next, true);
    }
    if (nowNs >= this.#earliestDeadlineNs || this.#first >= this.length) this.#sweep(nowNs);
    this.#ring.setBlockedSince(this.length > 0 ? this.#blockedSinceNs : 0);
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.length > 0) this.#schedule(nowNs);
  }

  /** Gives up those that have timed out, and forgets those that are settled. */
  #sweep(nowNs: number): void {
    const staying: Waiter[] = [];
    this.#earliestDeadlineNs = Infinity;
    for (const waiter of this.#waiters.slice(this.#first)) {
      if (nowNs >= waiter.deadlineNs) {
        this.#settle(waiter, false);
        continue;
      }
      staying.push(waiter);
      this.#earliestDeadlineNs = Math.min(this.#earliestDeadlineNs, waiter.deadlineNs);
    }
    this.#waiters = staying;
    this.#first = 0;
  }

  #settle(waiter: Waiter, wasAppended: boolean): void {
    this.#bytes -= waiter.record.byteLength;
    waiter.settle(wasAppended);
  }
}
