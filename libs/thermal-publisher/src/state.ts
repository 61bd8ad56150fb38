import type { ThermalReading, ThermalState } from '@flight-companion/contracts';

/** A gated zone reads -256 C, and no board survives 150 C. Ordinary frost is real. */
const COLDEST_C = -70;
const HOTTEST_C = 150;

export const plausibleTemp = (celsius: number | null | undefined): number | null =>
  typeof celsius === 'number' && celsius >= COLDEST_C && celsius <= HOTTEST_C ? celsius : null;

/** The largest of the values that are known. */
export function highest(values: readonly (number | null | undefined)[]): number | null {
  const known = values.filter((value) => typeof value === 'number');
  return known.length > 0 ? Math.max(...known) : null;
}

export const hasTemperature = (reading: ThermalReading): boolean =>
  plausibleTemp(reading.cpu_temp_c) !== null || plausibleTemp(reading.gpu_temp_c) !== null;

export function unavailableState(measuredAtNs: number): ThermalState {
  return Object.freeze({
    cpu_temp_c: null,
    gpu_temp_c: null,
    measured_clock_mhz: null,
    thermal_throttle_active: false,
    is_throttle_known: false,
    is_telemetry_available: false,
    measured_at_ns: measuredAtNs,
  });
}

export function stateOf(reading: ThermalReading, measuredAtNs: number): ThermalState {
  return Object.freeze({
    cpu_temp_c: plausibleTemp(reading.cpu_temp_c),
    gpu_temp_c: plausibleTemp(reading.gpu_temp_c),
    measured_clock_mhz: reading.measured_clock_mhz === null ? null : Math.round(reading.measured_clock_mhz),
    thermal_throttle_active: reading.throttled === true,
    is_throttle_known: reading.throttled !== null,
    is_telemetry_available: true,
    measured_at_ns: measuredAtNs,
  });
}

/** The throttle bit, or null where it is unknown. */
export const throttleOf = (state: ThermalState): boolean | null =>
  state.is_throttle_known ? state.thermal_throttle_active : null;
