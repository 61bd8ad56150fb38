import {
  compileValidator,
  errorMessage,
  ThermalReading,
  type Clock,
  type ThermalSource,
} from '@flight-companion/contracts';
import { hasTemperature, throttleOf } from './state.js';
import type { ThermalEvent, ThermalTracker } from './tracker.js';

const CHECK_PERIOD_NS = 100e6;
/** A flip waits this long for a sample, so that its record has the temperatures of that moment. */
const FLIP_SAMPLE_WAIT_NS = 25e6;
const RETRY_PERIOD_NS = 1e9;

const readingValidator = compileValidator(ThermalReading);

/** Throws unless the source's answer is a reading with something in it. */
export function checkedReading(answer: unknown): ThermalReading {
  const reading = readingValidator.parse(answer, 'the reading is not valid');
  const hasAnything =
    hasTemperature(reading) ||
    reading.throttled !== null ||
    reading.zones?.some((zone) => zone.temp_c !== null);
  if (!hasAnything) throw new Error('no sensor gives a plausible value');
  return reading;
}

export interface PollerParts {
  readonly source: ThermalSource;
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
  #isChecking = false;
  #isStopped = false;
  #sampleStartedNs = -Infinity;
  #appliedSampleStartedNs = -Infinity;

  constructor(parts: PollerParts) {
    this.#parts = parts;
  }

  /** `first` is the reading that proved the source. It counts as the poll at time zero. */
  start(first: ThermalReading | Error): void {
    const { tracker, clock, periodNs } = this.#parts;
    const nowNs = (this.#sampleStartedNs = clock.monotonicNs());
    this.#step(
      first instanceof Error
        ? tracker.onFailure(first.message, nowNs)
        : tracker.onSample(first, nowNs, nowNs),
    );
    this.#every(nowNs, periodNs, () => this.#onSampleDue());
    this.#every(nowNs, CHECK_PERIOD_NS, () => this.#onCheckDue());
  }

  stop(): void {
    this.#isStopped = true;
    for (const cancel of this.#timers) cancel();
  }

  #step(events: readonly ThermalEvent[]): void {
    if (!this.#isStopped) this.#parts.onStep(events);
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
    return (this.#sampling ??= this.#takeSample().finally(() => (this.#sampling = undefined)));
  }

  async #takeSample(): Promise<void> {
    const { source, tracker, clock } = this.#parts;
    const startedNs = (this.#sampleStartedNs = clock.monotonicNs());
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
    if (!source.checkThrottle || this.#isChecking) return;
    this.#isChecking = true;
    void this.#check(nowNs).finally(() => (this.#isChecking = false));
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
