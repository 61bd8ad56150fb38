import { Type } from '@sinclair/typebox';
import { Exact, MonotonicNs } from '../schemas/fields.js';
import { ThermalReading, ThermalState } from '../schemas/thermal-state.js';
import { builtinKind } from './record-kind.js';

const { gpu_temp_c, cpu_temp_c, measured_clock_mhz } = ThermalState.properties;
const { throttle_causes, zones, clocks, power_limits, over_current } =
  Type.Required(ThermalReading).properties;

/** The throttle bit flipped. Null temperatures on a flip to false mean that it became unknown. */
export const ThermalTransition = builtinKind(
  'c7.thermal_transition',
  Exact({
    previous_state: Type.Boolean(),
    new_state: Type.Boolean(),
    gpu_temp_c,
    cpu_temp_c,
    measured_clock_mhz,
    measured_at_ns: MonotonicNs,
  }),
  { urgent: true },
);

export const ThermalSample = builtinKind(
  'c7.thermal_sample',
  Exact({
    ...ThermalState.properties,
    source: Type.String(),
    throttle_causes,
    zones,
    clocks,
    power_limits,
    over_current,
  }),
);

export const ThermalAvailability = builtinKind(
  'c7.thermal_availability',
  Exact({ is_telemetry_available: Type.Boolean(), reason: Type.String(), measured_at_ns: MonotonicNs }),
  { urgent: true },
);
