import type {
  builtinKinds,
  PayloadOf,
  SaturationReading,
  SaturationStatus,
} from '@flight-companion/contracts';

/**
 * Why the monitor fired, with the figures in `details`. `reason` is `writer_inbox_stalled` if records waited
 * past the deadline while none reached the disk, or `worker_<id>_outbound_saturated` if a producer waited
 * that long for space. It is also the payload of the `saturation_deadline` record.
 */
export type SaturationTrip = PayloadOf<typeof builtinKinds.SaturationDeadline>;

export const noData = (deadline_s: number): SaturationStatus => ({
  band: 'no_data',
  blocked_s: 0,
  stalled_s: 0,
  depth: 0,
  oldest_unsynced_s: null,
  deadline_s,
});

const MAX_PAUSES = 100;

/** Decides from readings and the time alone whether data has stopped flowing. */
export class SaturationDetector {
  readonly #deadlineS: number;
  readonly #startedNs: number;
  readonly #pauses: (readonly [fromNs: number, toNs: number])[] = [];
  #firstSeenPendingNs: number | undefined;

  constructor(deadlineS: number, startedNs: number) {
    this.#deadlineS = deadlineS;
    this.#startedNs = startedNs;
  }

  /** Time in which the monitor itself was paused, and the recorder may have too. It proves no stall. */
  leaveOut(fromNs: number, toNs: number): void {
    if (this.#pauses.push([fromNs, toNs]) > MAX_PAUSES) this.#pauses.shift();
  }

  evaluate(
    { bridges, writer }: SaturationReading,
    nowNs: number,
  ): { status: SaturationStatus; trip: SaturationTrip | undefined } {
    const deadline_s = this.#deadlineS;
    // Nothing that happened before the monitor started counts against the deadline.
    const since = (...moments: number[]) => {
      const sinceNs = Math.max(this.#startedNs, ...moments);
      const pausedNs = this.#pauses.reduce(
        (sum, [fromNs, toNs]) => sum + Math.max(0, toNs - Math.max(fromNs, sinceNs)),
        0,
      );
      return Math.max(0, nowNs - sinceNs - pausedNs) / 1e9;
    };
    const [worst] = bridges
      .map(({ resourceId, blockedSinceNs }) => ({
        resource_id: resourceId,
        blocked_s: since(blockedSinceNs ?? nowNs),
      }))
      .sort((a, b) => b.blocked_s - a.blocked_s);
    const blocked_s = worst?.blocked_s ?? 0;

    const depth = writer?.depth ?? 0;
    this.#firstSeenPendingNs = depth > 0 ? (this.#firstSeenPendingNs ?? nowNs) : undefined;
    const pendingSinceNs =
      this.#firstSeenPendingNs === undefined
        ? undefined
        : (writer?.pendingSinceNs ?? this.#firstSeenPendingNs);
    const stalled_s =
      pendingSinceNs === undefined ? 0 : since(pendingSinceNs, writer?.lastAcceptNs ?? -Infinity);

    let trip: SaturationTrip | undefined;
    if (worst && blocked_s > deadline_s)
      trip = { reason: `worker_${worst.resource_id}_outbound_saturated`, details: { ...worst, deadline_s } };
    else if (stalled_s > deadline_s)
      trip = {
        reason: 'writer_inbox_stalled',
        details: { depth, since_last_accept_s: stalled_s, deadline_s },
      };

    if (!writer && bridges.length === 0) return { status: noData(deadline_s), trip };
    const share = Math.max(blocked_s, stalled_s) / deadline_s;
    const band = share >= 0.5 ? 'red' : share >= 0.25 ? 'yellow' : 'ok';
    const oldest_unsynced_s = pendingSinceNs === undefined ? null : Math.max(0, nowNs - pendingSinceNs) / 1e9;
    return { status: { band, blocked_s, stalled_s, depth, oldest_unsynced_s, deadline_s }, trip };
  }
}
