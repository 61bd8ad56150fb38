import { builtinKinds, type Clock, type Logger, type RecordSink } from '@flight-companion/contracts';
import { RateLimit } from '@flight-companion/logging';
import type { ThermalEvent } from './tracker.js';

const { ThermalAvailability, ThermalSample, ThermalTransition } = builtinKinds;

export const PRODUCER_ID = 'c7_inference.thermal';

export interface ThermalEventReporterOptions {
  readonly sink: RecordSink | undefined;
  readonly logger: Logger;
  readonly clock: Clock;
  readonly source: string;
}

/** Turns the tracker's events into records and log lines. */
export class ThermalEventReporter {
  readonly #parts: ThermalEventReporterOptions;
  readonly #unavailable: RateLimit;

  constructor(parts: ThermalEventReporterOptions) {
    this.#parts = parts;
    this.#unavailable = new RateLimit(parts.clock);
  }

  report(event: ThermalEvent): void {
    const { sink, logger, source } = this.#parts;
    const { state } = event;
    if (event.type === 'transition') return this.#transition(event);
    if (event.type === 'sampled') {
      const {
        throttle_causes = [],
        zones = [],
        clocks = [],
        power_limits = [],
        over_current = [],
      } = event.reading;
      sink?.publish(ThermalSample, {
        ...state,
        source,
        throttle_causes,
        zones,
        clocks,
        power_limits,
        over_current,
      });
      return;
    }
    const { reason } = event;
    const { is_telemetry_available, measured_at_ns } = state;
    if (event.type !== 'still_lost')
      sink?.publish(ThermalAvailability, { is_telemetry_available, reason, measured_at_ns });
    if (event.type === 'returned')
      return logger.info('c7.thermal.available', 'Thermal telemetry is back.', { source });
    const count = this.#unavailable.hit();
    if (count > 0)
      logger.warn('c7.thermal.unavailable', `Thermal telemetry is unavailable: ${reason}`, { source, count });
  }

  #transition({ to, state, causes }: ThermalEvent & { type: 'transition' }): void {
    const { sink, logger } = this.#parts;
    const measured =
      to === 'unknown' ? { gpu_temp_c: null, cpu_temp_c: null, measured_clock_mhz: null } : state;
    const values = {
      gpu_temp_c: measured.gpu_temp_c,
      cpu_temp_c: measured.cpu_temp_c,
      measured_clock_mhz: measured.measured_clock_mhz,
    };
    const new_state = to === 'throttled';
    sink?.publish(ThermalTransition, {
      previous_state: !new_state,
      new_state,
      ...values,
      measured_at_ns: state.measured_at_ns,
    });
    if (to === 'throttled')
      logger.warn('c7.thermal.throttle_entered', 'The board is thermally throttled.', { ...values, causes });
    if (to === 'clear') logger.info('c7.thermal.throttle_exited', 'Thermal throttling has ended.', values);
    if (to === 'unknown' && state.is_telemetry_available) {
      logger.warn(
        'c7.thermal.throttle_unknown',
        'The throttle indicator became unreadable while it was set. The board may still be throttled.',
      );
    }
  }
}
