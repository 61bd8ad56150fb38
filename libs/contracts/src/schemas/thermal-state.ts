import { Type, type Static } from '@sinclair/typebox';
import { Exact, MonotonicNs, Nullable } from './fields.js';

/**
 * The board's temperatures and clock speed, and whether heat is slowing it down. Check `is_throttle_known`
 * before you trust a false `thermal_throttle_active`.
 */
export const ThermalState = Exact({
  cpu_temp_c: Nullable(Type.Number()),
  gpu_temp_c: Nullable(Type.Number()),
  measured_clock_mhz: Nullable(Type.Number({ minimum: 0 }), {
    description: "The GPU's clock, or the fastest online CPU's on a board with no GPU",
  }),
  thermal_throttle_active: Type.Boolean({ description: 'False also when it is not known' }),
  is_throttle_known: Type.Boolean(),
  is_telemetry_available: Type.Boolean(),
  measured_at_ns: MonotonicNs,
});
export type ThermalState = Readonly<Static<typeof ThermalState>>;

/** What a {@link ThermalSource} returns for one poll. Leave out the lists that your source cannot fill. */
export const ThermalReading = Exact({
  cpu_temp_c: ThermalState.properties.cpu_temp_c,
  gpu_temp_c: ThermalState.properties.gpu_temp_c,
  measured_clock_mhz: ThermalState.properties.measured_clock_mhz,
  throttled: Nullable(Type.Boolean(), { description: 'Null when the source cannot tell' }),
  throttle_causes: Type.Optional(
    Type.Array(Type.String(), { description: 'The indicators that set the bit' }),
  ),
  zones: Type.Optional(Type.Array(Exact({ name: Type.String(), temp_c: Nullable(Type.Number()) }))),
  clocks: Type.Optional(Type.Array(Exact({ name: Type.String(), clock_mhz: Nullable(Type.Number()) }))),
  power_limits: Type.Optional(
    Type.Array(Type.String(), { description: 'Electrical limits in force, which never set the bit' }),
  ),
  over_current: Type.Optional(
    Type.Array(
      Exact({ name: Type.String(), total: Type.Number(), since_last_poll: Nullable(Type.Number()) }),
    ),
  ),
});
export type ThermalReading = Static<typeof ThermalReading>;
