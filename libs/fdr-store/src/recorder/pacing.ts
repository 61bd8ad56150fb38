import type { RingDrain } from '../flight/ring-drain.js';

/** Waking up is most of an idle recorder's cost. This leaves an urgent record 30 ms of its 100 for the sync. */
export const IDLE_POLL_MS = 70;
/** With the poll and the sync itself, this keeps a record's wait under 500 ms. */
const SYNC_AFTER_NS = 300e6;
/** A storm of warnings must not become a storm of syncs. */
const MIN_URGENT_GAP_NS = 20e6;
/** Space is released only after a sync, so a ring that is filling brings the sync forward. */
const EARLY_SYNC_FILL = 1 / 4;
const POLL_AT_FILL = 1 / 8;

export interface Backlog {
  readonly oldestUncommittedNs: number;
  readonly hasUrgent: boolean;
}

export function isSyncDue(
  backlog: Backlog,
  drains: readonly RingDrain[],
  nowNs: number,
  lastSyncNs: number,
): boolean {
  return (
    nowNs - backlog.oldestUncommittedNs >= SYNC_AFTER_NS ||
    (backlog.hasUrgent && nowNs - lastSyncNs >= MIN_URGENT_GAP_NS) ||
    drains.some((drain) => drain.heldBytes >= drain.file.identity.capacity * EARLY_SYNC_FILL)
  );
}

/** Polls sooner the faster the fastest ring is filling, and eases back slowly, because load comes in bursts. */
export function nextPollMs(previousMs: number, elapsedMs: number, fullestFraction: number): number {
  const wantedMs = fullestFraction > 0 ? (elapsedMs * POLL_AT_FILL) / fullestFraction : Infinity;
  return Math.max(1, Math.min(IDLE_POLL_MS, wantedMs, previousMs * 1.25));
}
