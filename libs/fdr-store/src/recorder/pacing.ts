import type { RingDrain } from '../flight/ring-drain.js';
import type { FlightWriter } from '../flight/writer.js';

/** For when no producer would wake the recorder. It leaves an urgent record 30 ms of its 100 for the sync. */
const SHORT_POLL_MS = 70;
/** Waking up is most of an idle recorder's cost. */
const MAX_SLEEP_MS = 250;
/** Timers come a little late. */
const SLEEP_SLACK_MS = 5;
/** Limits the rate of syncs when many urgent records come, or a ring is far behind. */
const MIN_SYNC_GAP_NS = 20e6;
/** The least that is left of the interval for the sync itself. A slow disk gets twice what it has lately taken. */
const MIN_SYNC_MARGIN_NS = 50e6;
/** Space is released only after a sync, so a ring that is filling brings the sync forward. */
const EARLY_SYNC_FILL = 1 / 4;
/** An urgent record's sync also waits for all that was written before it. */
const MAX_UNSYNCED_BYTES = 1024 * 1024;
const POLL_AT_FILL = 1 / 8;

type Pending = Pick<FlightWriter, 'backlog' | 'unsyncedBytes'>;

/** When to poll, and when to sync: as late as the interval allows, since each sync wears the disk. */
export class Pacing {
  readonly #intervalNs: number;
  readonly #shortPollMs: number;
  #pollMs: number;
  #lastPollNs: number;
  #lastSyncNs = -Infinity;
  #lastUrgentSyncNs = -Infinity;
  #slowestSyncNs = 0;

  constructor(intervalMs: number, nowNs: number) {
    this.#intervalNs = intervalMs * 1e6;
    this.#shortPollMs = Math.min(SHORT_POLL_MS, intervalMs / 3);
    this.#pollMs = this.#shortPollMs;
    this.#lastPollNs = nowNs;
  }

  /** Polls sooner the faster the fastest ring is filling, and eases back slowly, because load comes in bursts. */
  notePoll(nowNs: number, fullestFraction: number, maySleep: boolean): void {
    const elapsedMs = (nowNs - this.#lastPollNs) / 1e6;
    const wantedMs = fullestFraction > 0 ? (elapsedMs * POLL_AT_FILL) / fullestFraction : Infinity;
    // Two sleeps fit in a record's wait for its sync, so sleeping adds no syncs.
    const sleepMs = Math.min(MAX_SLEEP_MS, this.#longestWaitNs() / 2e6 - SLEEP_SLACK_MS);
    const idleMs = maySleep ? Math.max(this.#shortPollMs, sleepMs) : this.#shortPollMs;
    this.#pollMs = Math.max(1, Math.min(idleMs, wantedMs, this.#pollMs * 1.25));
    this.#lastPollNs = nowNs;
  }

  noteSync(startNs: number, endNs: number, wasUrgent: boolean): void {
    if (wasUrgent) this.#lastUrgentSyncNs = endNs;
    this.#slowestSyncNs = Math.max(endNs - startNs, this.#slowestSyncNs * 0.9);
    this.#lastSyncNs = endNs;
  }

  isSyncDue(pending: Pending, drains: readonly RingDrain[], nowNs: number): boolean {
    return (
      nowNs >= this.#syncAtNs(pending, nowNs) ||
      pending.unsyncedBytes >= MAX_UNSYNCED_BYTES ||
      drains.some((drain) => drain.heldBytes >= drain.file.identity.capacity * EARLY_SYNC_FILL)
    );
  }

  /**
   * Counted from the start of the last poll, so that time spent writing does not add to an urgent record's wait.
   * A long sleep ends early for `awakeAtNs`.
   */
  delayMs(pending: Pending, nowNs: number, awakeAtNs: number): number {
    const sleepEndNs = Math.max(awakeAtNs, this.#lastPollNs + this.#shortPollMs * 1e6);
    const pollNs = Math.min(this.#lastPollNs + this.#pollMs * 1e6, sleepEndNs);
    return Math.max(1, (Math.min(pollNs, this.#syncAtNs(pending, nowNs)) - nowNs) / 1e6);
  }

  /** Infinity while the next poll is soon enough. */
  #syncAtNs({ backlog }: Pending, nowNs: number): number {
    const gapNs = Math.min(MIN_SYNC_GAP_NS, this.#intervalNs / 4);
    if (backlog.hasUrgent) return this.#lastUrgentSyncNs + gapNs;
    const isLastChance = nowNs + this.#pollMs * 1e6 >= backlog.oldestNs + this.#longestWaitNs();
    return isLastChance ? this.#lastSyncNs + gapNs : Infinity;
  }

  /** From a record's time to the start of its sync. */
  #longestWaitNs(): number {
    const leastNs = Math.min(MIN_SYNC_MARGIN_NS, this.#intervalNs / 5);
    return this.#intervalNs - Math.min(this.#intervalNs / 2, Math.max(leastNs, 2 * this.#slowestSyncNs));
  }
}
