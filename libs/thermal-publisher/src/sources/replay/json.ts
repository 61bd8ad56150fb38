import {
  Type,
  builtinKinds,
  compileValidator,
  ThermalState,
  type ThermalReading,
} from '@flight-companion/contracts';

/** A string, of which a cut one ends with its line. */
const STRING = String.raw`"[^"\\\n]*(?:\\.[^"\\\n]*)*"?`;
const TOKEN = new RegExp(String.raw`${STRING}|[{}\n]|[^\s,[\]{}"]+`, 'g');
/** Python writes these bare, and an export as strings. */
const NOT_FINITE = new RegExp(String.raw`("?(?:NaN|-?Infinity)\b"?(?=\s*[,}\]]))|${STRING}`, 'g');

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

/** An array of objects, or indented objects, where other files have one reading a line. */
export const isJsonDocument = (text: string): boolean => /^ *(\[\s*\{|\{ *\n\s+")/m.test(text);

/** The text of each item with the number of its first line. An item that is never closed comes last. */
export function* itemsOf(document: string): Generator<[number, string], void> {
  let line = 1;
  let firstLine = 1;
  let start = 0;
  let depth = 0;
  for (const { 0: token, index } of document.matchAll(TOKEN)) {
    if (depth === 0) {
      firstLine = line;
      start = index;
    }
    if (token === '\n') line++;
    else if (token === '{') depth++;
    else if (depth === 0 || (token === '}' && --depth === 0))
      yield [firstLine, document.slice(start, index + token.length)];
  }
  if (depth > 0) yield [firstLine, document.slice(start)];
}

/** NaN and the infinities become null. Undefined unless it is one JSON object. */
export function parseObject(text: string): Record<string, unknown> | undefined {
  const finite = text.replace(NOT_FINITE, (found, value: string | undefined) => (value ? 'null' : found));
  try {
    return text.startsWith('{') ? (JSON.parse(finite) as Record<string, unknown>) : undefined;
  } catch {
    return undefined;
  }
}

/** A `ThermalState`, or a record of an export. */
export function readState(object: Record<string, unknown> | undefined): Parsed {
  if (!object) return { warning: 'it is cut short or is not a JSON object, and is left out.' };
  const isRecord = typeof object.kind === 'string' && 'payload' in object;
  if (isRecord && object.kind !== builtinKinds.ThermalSample.name) return {};
  const state = isRecord ? object.payload : object;
  if (!stateValidator.is(state))
    return { warning: `${stateValidator.explain(state)?.message ?? ''}. It is left out.` };
  const { cpu_temp_c, gpu_temp_c, measured_clock_mhz } = state;
  const throttled = state.is_throttle_known === false ? null : state.thermal_throttle_active;
  const reading =
    state.is_telemetry_available === false ? null : { cpu_temp_c, gpu_temp_c, measured_clock_mhz, throttled };
  return { reading, measuredAtNs: state.measured_at_ns };
}
