import {
  errorMessage,
  resolveConfig,
  SaturationConfig,
  systemClock,
  type Clock,
  type Logger,
  type SaturationSource,
  type SaturationStatus,
} from '@flight-companion/contracts';
import { RateLimit } from '@flight-companion/logging';
import { noData, SaturationDetector, type SaturationTrip } from './detector.js';

/** A poll that comes later than this shows that the monitor was paused. */
const LATE_NS = 250e6;

/** What a {@link SaturationMonitor} watches, and whom it tells of a stall. */
export interface SaturationMonitorOptions {
  /** The deadline and the poll period. The monitor ignores `on_trip`: acting on it is up to you. */
  config?: Partial<SaturationConfig> | undefined;
  /** What to poll. For the recorder, use a {@link @flight-companion/fdr-client!RingWatch | RingWatch}. */
  source: SaturationSource;
  /** Called when a stall has outlasted `deadline_s`, and never a second time. */
  onSaturated: (trip: SaturationTrip) => void;
  /** Without it, nothing is logged. */
  logger?: Logger | undefined;
  clock?: Clock | undefined;
}

/** Watches from outside whether records still reach the disk. It only reads, and stops nothing itself. */
export class SaturationMonitor {
  /** The time between polls: `poll_period_s`, or else a tenth of the deadline, kept within 1 to 5 s. */
  readonly pollPeriodS: number;
  readonly #options: SaturationMonitorOptions;
  readonly #clock: Clock;
  readonly #deadlineS: number;
  readonly #sourceFailures: RateLimit;
  #status: SaturationStatus;
  #trip: SaturationTrip | undefined;
  #cancel: (() => void) | undefined;

  /**
   * Checks the config. Nothing is read until {@link SaturationMonitor.start}.
   *
   * @throws `invalid_config` if a setting is unknown or out of range.
   */
  constructor(options: SaturationMonitorOptions) {
    const { deadline_s, poll_period_s } = resolveConfig(
      SaturationConfig,
      options.config,
      'The saturation config',
    );
    this.#options = options;
    this.#clock = options.clock ?? systemClock;
    this.#deadlineS = deadline_s;
    this.#sourceFailures = new RateLimit(this.#clock, 10);
    this.#status = noData(deadline_s);
    this.pollPeriodS = poll_period_s ?? Math.min(5, Math.max(1, deadline_s / 10));
  }

  /**
   * How far recording was behind at the last poll. It is still updated after `onSaturated` has been called.
   */
  get status(): SaturationStatus {
    return this.#status;
  }

  /** What `onSaturated` was called with, or undefined if that has not happened. */
  get trip(): SaturationTrip | undefined {
    return this.#trip;
  }

  /** Begins to poll, and keeps the process alive until `stop`. A stall counts only from this call on. */
  start(): void {
    if (this.#cancel) return;
    const startedNs = this.#clock.monotonicNs();
    this.#schedule(new SaturationDetector(this.#deadlineS, startedNs), startedNs);
  }

  /** Ends the polling, and sets the status's `band` to `no_data`. It does not close the source. */
  stop(): void {
    this.#cancel?.();
    this.#cancel = undefined;
    this.#status = noData(this.#deadlineS);
  }

  #schedule(detector: SaturationDetector, lastDueNs: number, wasLate = false): void {
    const periodNs = this.pollPeriodS * 1e9;
    const lastNs = this.#clock.monotonicNs();
    const missed = Math.max(0, Math.floor((lastNs - lastDueNs) / periodNs));
    const dueNs = lastDueNs + (missed + 1) * periodNs;
    this.#cancel = this.#clock.at(dueNs, () => {
      // The clock comes before the reading: being descheduled in between must not age what was read.
      const nowNs = this.#clock.monotonicNs();
      const isLate = nowNs - dueNs > LATE_NS;
      // It may have been paused since the last poll. If it is late every time, it must still come to a verdict.
      if (isLate) detector.leaveOut(wasLate ? dueNs : lastNs, nowNs);
      // First, so that `stop` inside the callback finds something to cancel.
      this.#schedule(detector, dueNs, isLate);
      this.#poll(detector, nowNs);
    });
  }

  #poll(detector: SaturationDetector, nowNs: number): void {
    const { source, logger } = this.#options;
    let result: ReturnType<SaturationDetector['evaluate']>;
    try {
      result = detector.evaluate(source.read(), nowNs);
    } catch (error) {
      this.#status = noData(this.#deadlineS);
      if (this.#sourceFailures.hit() > 0)
        logger?.warn('saturation.no_data', `Cannot tell whether recording is alive: ${errorMessage(error)}`);
      return;
    }
    this.#setStatus(result.status);
    if (result.trip && !this.#trip) {
      this.#trip = result.trip;
      this.#escalate(this.#trip);
    }
  }

  #setStatus(status: SaturationStatus): void {
    const before = this.#status.band;
    const { logger } = this.#options;
    this.#status = status;
    if (status.band === before || status.band === 'no_data' || (status.band === 'ok' && before === 'no_data'))
      return;
    if (status.band === 'ok')
      return logger?.info('saturation.band', 'Recording has caught up.', { ...status });
    const waitS = Math.max(status.blocked_s, status.stalled_s).toFixed(1);
    logger?.warn(
      'saturation.band',
      `Recording has been held up for ${waitS} s; the deadline is ${status.deadline_s} s.`,
      { ...status },
    );
  }

  #escalate(trip: SaturationTrip): void {
    const { logger, onSaturated } = this.#options;
    logger?.error('conductor.saturation_escalation', `Recording has stopped: ${trip.reason}.`, {
      reason: trip.reason,
      ...trip.details,
    });
    try {
      onSaturated(trip);
    } catch (error) {
      logger?.error('saturation.callback_failed', `The trip's handler threw: ${errorMessage(error)}`, {
        error,
      });
    }
  }
}
