import type { builtinKinds, Clock, FlightIdentity, PayloadOf } from '@flight-companion/contracts';

const MIN_STEP_MS = 250;

/** Notices when the wall clock is set, as when a board without a real-time clock first gets a fix. */
export class ClockWatch {
  readonly #clock: Clock;
  readonly #wallAtZeroMs: number;
  #offsetMs: number;

  constructor(clock: Clock, flight: FlightIdentity, offsetS: number) {
    this.#offsetMs = Math.round(offsetS * 1000);
    this.#clock = clock;
    this.#wallAtZeroMs = Date.parse(flight.started_at) - flight.started_mono_ns / 1e6;
  }

  check(): PayloadOf<typeof builtinKinds.ClockStep> | undefined {
    const beforeNs = this.#clock.monotonicNs();
    const wallMs = this.#clock.wallMs();
    // Being descheduled between the two clocks would look like a step.
    if (this.#clock.monotonicNs() - beforeNs > 10e6) return undefined;
    const offsetMs = Math.round(wallMs - this.#wallAtZeroMs - beforeNs / 1e6);
    const stepMs = offsetMs - this.#offsetMs;
    if (Math.abs(stepMs) < MIN_STEP_MS) return undefined;
    this.#offsetMs = offsetMs;
    return { step_s: stepMs / 1000, offset_s: offsetMs / 1000, wall_time: new Date(wallMs).toISOString() };
  }
}
