import {
  errorMessage,
  type Clock,
  type ThermalReading,
  type ThermalSource,
} from '@flight-companion/contracts';
import { checkedReading } from '../sources/checked-reading.js';
import type { ChangeWatch } from '../sources/sysfs/files.js';
import { throttleOf } from '../state.js';
import type { ThermalEvent, ThermalTracker } from './tracker.js';

const CHECK_PERIOD_NS = 100e6;
/** While a watch does the checking, one check in this many is still made here, to prove that the source answers. */
const WATCHED_STRIDE = 5;
/** A flip waits this long for a sample, so that its record has the temperatures of that moment. */
const FLIP_SAMPLE_WAIT_NS = 25e6;
const RETRY_PERIOD_NS = 1e9;

export interface PollerParts {
  readonly source: ThermalSource;
  /** Of all that `checkThrottle` reads. It saves this thread most of its wake-ups. */
  readonly watch?: ChangeWatch | undefined;
  readonly tracker: ThermalTracker;
  readonly clock: Clock;
  readonly periodNs: number;
  /** Called after every step, also one with no events, because the expiry has moved. */
  readonly onStep: (events: readonly ThermalEvent[]) => void;
}

/** Samples and checks a source at absolute times, so that a slow poll does not push the later ones back. */
export class Poller {
  readonly #parts: PollerParts;
  readonly #timers = new Set<() => void>();
  #sampling: Promise<void> | undefined;
  #originNs = 0;
  #nextCheck: { tick: number; cancel: () => void } | undefined;
  #isChecking = false;
  #isStopped = false;
  #sampleStartedNs = -Infinity;
  #appliedSampleStartedNs = -Infinity;

  constructor(parts: PollerParts) {
    this.#parts = parts;
  }

  /** `first` is the reading that proved the source. It counts as the poll at time zero. */
  start(first: ThermalReading | Error): void {
    const { tracker, clock, periodNs, watch } = this.#parts;
    const nowNs = clock.monotonicNs();
    this.#sampleStartedNs = nowNs;
    this.#originNs = nowNs;
    this.#every(nowNs, periodNs, () => this.#onSampleDue());
    if (watch) watch.onChange = () => this.#onCheckDue();
    this.#step(
      first instanceof Error
        ? tracker.onFailure(first.message, nowNs)
        : tracker.onSample(first, nowNs, nowNs),
    );
  }

  stop(): void {
    this.#isStopped = true;
    this.#nextCheck?.cancel();
    for (const cancel of this.#timers) cancel();
  }

  #step(events: readonly ThermalEvent[]): void {
    if (this.#isStopped) return;
    this.#parts.onStep(events);
    this.#planCheck();
  }

  /** A check that is already planned can only be brought forward. */
  #planCheck(): void {
    const { watch, tracker, clock, periodNs } = this.#parts;
    const isQuiet = watch?.isWatching === true && throttleOf(tracker.state) === false;
    const stride = isQuiet
      ? Math.max(1, Math.min(WATCHED_STRIDE, Math.floor(tracker.staleAfterNs / 3 / CHECK_PERIOD_NS)))
      : 1;
    let tick = (Math.floor((clock.monotonicNs() - this.#originNs) / CHECK_PERIOD_NS / stride) + 1) * stride;
    // A sample that is due at the same time makes the check unnecessary.
    if (stride > 1 && (tick * CHECK_PERIOD_NS) % periodNs === 0) tick += stride;
    if (this.#isStopped || tick >= (this.#nextCheck?.tick ?? Infinity)) return;
    this.#nextCheck?.cancel();
    const cancel = clock.at(this.#originNs + tick * CHECK_PERIOD_NS, () => {
      this.#nextCheck = undefined;
      this.#onCheckDue();
    });
    this.#nextCheck = { tick, cancel };
  }

  #at(deadlineNs: number, action: () => void): void {
    if (this.#isStopped) return;
    const cancel = this.#parts.clock.at(deadlineNs, () => {
      this.#timers.delete(cancel);
      action();
    });
    this.#timers.add(cancel);
  }

  /** Times that have been missed are skipped, not made up for. */
  #every(originNs: number, periodNs: number, action: () => void, tick = 1): void {
    this.#at(originNs + tick * periodNs, () => {
      const passed = Math.floor((this.#parts.clock.monotonicNs() - originNs) / periodNs);
      this.#every(originNs, periodNs, action, Math.max(tick, passed) + 1);
      action();
    });
  }

  #onSampleDue(): void {
    const { tracker, clock } = this.#parts;
    const nowNs = clock.monotonicNs();
    const hangs =
      this.#sampling &&
      !tracker.state.is_telemetry_available &&
      nowNs - this.#sampleStartedNs > RETRY_PERIOD_NS;
    if (hangs) this.#step(tracker.onFailure('the source does not answer', nowNs));
    void this.#sample();
  }

  #sample(): Promise<void> {
    this.#sampling ??= this.#takeSample().finally(() => {
      this.#sampling = undefined;
    });
    return this.#sampling;
  }

  async #takeSample(): Promise<void> {
    const { source, tracker, clock } = this.#parts;
    const startedNs = clock.monotonicNs();
    this.#sampleStartedNs = startedNs;
    let reading: ThermalReading | undefined;
    try {
      reading = checkedReading(await source.sample());
    } catch (error) {
      this.#step(tracker.onFailure(errorMessage(error), clock.monotonicNs()));
    }
    this.#appliedSampleStartedNs = startedNs;
    if (reading) this.#step(tracker.onSample(reading, startedNs, clock.monotonicNs()));
  }

  #onCheckDue(): void {
    const { source, tracker, clock } = this.#parts;
    const nowNs = clock.monotonicNs();
    this.#step(source.checkThrottle ? tracker.expire(nowNs) : tracker.onHeartbeat(nowNs));
    if (!source.checkThrottle || this.#isChecking || this.#isStopped) return;
    this.#isChecking = true;
    void this.#check(nowNs).finally(() => {
      this.#isChecking = false;
      this.#planCheck();
    });
  }

  async #check(startedNs: number): Promise<void> {
    const { source, tracker, clock } = this.#parts;
    let throttled: boolean | null | undefined;
    try {
      throttled = await source.checkThrottle?.();
    } catch {
      // A full sample decides whether the source has failed.
    }
    if (!tracker.state.is_telemetry_available || (typeof throttled !== 'boolean' && throttled !== null)) {
      if (clock.monotonicNs() - this.#sampleStartedNs >= RETRY_PERIOD_NS) void this.#sample();
      return;
    }
    if (throttled !== throttleOf(tracker.state)) {
      const waited = new Promise<void>((done) => this.#at(clock.monotonicNs() + FLIP_SAMPLE_WAIT_NS, done));
      await Promise.race([this.#sample(), waited]);
    }
    const isSuperseded = this.#appliedSampleStartedNs > startedNs;
    if (!isSuperseded) this.#step(tracker.onCheck(throttled, startedNs, clock.monotonicNs()));
  }
}
