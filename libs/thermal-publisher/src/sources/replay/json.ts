import {
  Type,
  builtinKinds,
  compileValidator,
  ThermalState,
  type ThermalReading,
} from '@flight-companion/contracts';
import { parsePythonJson } from '@flight-companion/runtime';

/** Python writes these as numbers, and an export as strings. */
const NOT_FINITE: readonly unknown[] = [NaN, Infinity, -Infinity, 'NaN', 'Infinity', '-Infinity'];

const { is_throttle_known, is_telemetry_available, measured_at_ns, ...measured } = ThermalState.properties;
const stateValidator = compileValidator(
  Type.Object({
    ...measured,
    thermal_throttle_active: Type.Union([measured.thermal_throttle_active, Type.Null()]),
    ...Type.Partial(Type.Object({ is_throttle_known, is_telemetry_available, measured_at_ns })).properties,
  }),
);

/** What a line or an item of a file holds. One with neither a reading nor a warning is not meant to be replayed. */
export interface Parsed {
  /** Null where the file says that there was no telemetry. */
  readonly reading?: ThermalReading | null;
  readonly measuredAtNs?: number | undefined;
  readonly warning?: string | undefined;
}

/** Undefined unless it is one JSON object. */
export function parseObject(text: string): Record<string, unknown> | undefined {
  if (!text.startsWith('{')) return undefined;
  return parsePythonJson(text, 'rounded')?.value as Record<string, unknown> | undefined;
}

/** A sensor that gave no finite value is unknown. */
function withUnknownsAsNull(state: unknown): unknown {
  if (typeof state !== 'object' || state === null || Array.isArray(state)) return state;
  const fields = Object.entries(state).map(
    ([name, value]) => [name, NOT_FINITE.includes(value) ? null : value] as const,
  );
  return Object.fromEntries(fields);
}

/** A `ThermalState`, or a record of an export. */
export function readState(object: Record<string, unknown> | undefined): Parsed {
  if (!object) return { warning: 'it is cut short or is not a JSON object, and is left out.' };
  const isRecord = typeof object.kind === 'string' && 'payload' in object;
  if (isRecord && object.kind !== builtinKinds.ThermalSample.name) return {};
  const state = withUnknownsAsNull(isRecord ? object.payload : object);
  if (!stateValidator.is(state))
    return { warning: `${stateValidator.explain(state)?.message ?? ''}. It is left out.` };
  const { cpu_temp_c, gpu_temp_c, measured_clock_mhz } = state;
  const throttled = state.is_throttle_known === false ? null : state.thermal_throttle_active;
  const reading =
    state.is_telemetry_available === false ? null : { cpu_temp_c, gpu_temp_c, measured_clock_mhz, throttled };
  return { reading, measuredAtNs: state.measured_at_ns };
}
