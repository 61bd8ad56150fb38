import {
  Type,
  builtinKinds,
  CompanionError,
  compileValidator,
  readTextFile,
  ThermalState,
  type ThermalReading,
} from '@flight-companion/contracts';
import { stateOf, unavailableState } from '../../state.js';
import { hasStump, looksComplete, parseTegrastats } from './tegrastats.js';

const MAX_FILE_BYTES = 64 * 1024 * 1024;
const MAX_LINE_LENGTH = 16_384;
const MAX_WARNINGS = 20;
/** A terminal's colour codes, and the zeros that a power cut leaves. */
const NOISE = /\x1b\[[\d;?]*[A-Za-z]|[\0\uFEFF]/g;

const { is_throttle_known, is_telemetry_available, measured_at_ns, ...measured } = ThermalState.properties;
const stateValidator = compileValidator(
  Type.Object({
    ...measured,
    ...Type.Partial(Type.Object({ is_throttle_known, is_telemetry_available, measured_at_ns })).properties,
  }),
);

export interface ReplayEntry {
  /** Null where the file says that there was no telemetry. */
  readonly reading: ThermalReading | null;
  readonly measuredAtNs: number | undefined;
}

export interface ReplayFile {
  /** Parsed when asked for, so that a long log costs no more memory than its text. */
  readonly entries: () => Generator<ReplayEntry, void>;
  /** A sentence for each line that is left out, naming the file and the line. */
  readonly warnings: readonly string[];
}

type Line = { entry: ReplayEntry; warning?: string } | { entry?: undefined; warning?: string };

/** Reads a tegrastats log, JSON lines of `ThermalState`, or an export with `c7.thermal_sample` records. */
export function loadReplayFile(path: string): ReplayFile {
  const text = readTextFile(path, MAX_FILE_BYTES);
  const warnings: string[] = [];
  let readings = 0;
  let skipped = 0;
  for (const [number, { entry, warning }] of parseLines(text)) {
    if (entry) readings++;
    if (warning !== undefined && skipped++ < MAX_WARNINGS)
      warnings.push(`${path}, line ${number}: ${warning}`);
  }
  if (readings === 0) {
    const cause = warnings[0] ?? `${path} is empty.`;
    throw new CompanionError(
      'input_unreadable',
      `${cause} The file has no reading; give a tegrastats log, or JSON lines of ThermalState.`,
    );
  }
  if (skipped > MAX_WARNINGS) warnings.push(`${path}: ${skipped - MAX_WARNINGS} more lines are left out.`);
  return {
    warnings,
    *entries() {
      for (const [, { entry }] of parseLines(text)) if (entry) yield entry;
    },
  };
}

/** Every state in a replay file, at once. A reading with no time of its own gets `nowNs`. */
export function readReplay(
  path: string,
  nowNs: number,
): { states: Iterable<ThermalState>; warnings: readonly string[] } {
  const { entries, warnings } = loadReplayFile(path);
  function* states() {
    for (const { reading, measuredAtNs = nowNs } of entries())
      yield reading ? stateOf(reading, measuredAtNs) : unavailableState(measuredAtNs);
  }
  return { states: states(), warnings };
}

function* parseLines(text: string): Generator<[number, Line], void> {
  let previous: string | undefined;
  for (let start = 0, number = 1; start < text.length; number++) {
    const lineBreak = text.indexOf('\n', start);
    const end = lineBreak < 0 ? text.length : lineBreak;
    const line = text.slice(start, end).replace(NOISE, '').replaceAll('\u00A0', ' ').trim();
    start = end + 1;
    if (line === '') continue;
    if (line.length > MAX_LINE_LENGTH)
      yield [number, { warning: `it is over ${MAX_LINE_LENGTH} characters long, and is left out.` }];
    else if (line.startsWith('{')) yield [number, parseJsonLine(line)];
    else yield [number, parseLogLine(line, lineBreak >= 0 || looksComplete(line, previous))];
    if (line.includes('RAM ')) previous = line;
  }
}

function parseLogLine(line: string, isComplete: boolean): Line {
  const reading = parseTegrastats(line);
  if (!reading && !line.includes('RAM '))
    return { warning: 'it is neither tegrastats output nor JSON, and is left out.' };
  if (!reading || !isComplete) return { warning: 'it is cut short, and is left out.' };
  const entry = { reading, measuredAtNs: undefined };
  return hasStump(line)
    ? { entry, warning: 'it begins with a line that was cut short, which is left out.' }
    : { entry };
}

function parseJsonLine(line: string): Line {
  let parsed: { kind?: unknown; payload?: unknown };
  try {
    parsed = JSON.parse(line) as typeof parsed;
  } catch {
    return { warning: 'it is cut short or is not JSON, and is left out.' };
  }
  const isRecord = typeof parsed.kind === 'string' && 'payload' in parsed;
  if (isRecord && parsed.kind !== builtinKinds.ThermalSample.name) return {};
  const state = isRecord ? parsed.payload : parsed;
  if (!stateValidator.is(state))
    return { warning: `${stateValidator.explain(state)?.message ?? ''}. The line is left out.` };
  const { cpu_temp_c, gpu_temp_c, measured_clock_mhz } = state;
  const throttled = state.is_throttle_known === false ? null : state.thermal_throttle_active;
  const reading =
    state.is_telemetry_available === false ? null : { cpu_temp_c, gpu_temp_c, measured_clock_mhz, throttled };
  return { entry: { reading, measuredAtNs: state.measured_at_ns } };
}
