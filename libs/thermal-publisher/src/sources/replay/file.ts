import {
  CompanionError,
  readTextFile,
  type ThermalReading,
  type ThermalState,
} from '@flight-companion/contracts';
import { stateOf, unavailableState } from '../../state.js';
import { isJsonDocument, itemsOf, parseDocument } from './document.js';
import { linesOf, parseLines } from './lines.js';
import { LineClock } from './times.js';

const MAX_FILE_BYTES = 64 * 1024 * 1024;
/** Of lines or items. Real readings are so long that a file is too large before it has this many. */
const MAX_PIECES = 1_000_000;
const MAX_WARNINGS = 20;
const LOG = { pieceName: 'lines', piecesOf: linesOf, parse: parseLines };
const DOCUMENT = { pieceName: 'items', piecesOf: itemsOf, parse: parseDocument };

export interface ReplayEntry {
  /** Null where the file says that there was no telemetry. */
  readonly reading: ThermalReading | null;
  /** A reading with no time of its own has that of the one before. Undefined in a file with no times. */
  readonly measuredAtNs: number | undefined;
}

export interface ReplayFile {
  /** Parsed when asked for, so that a long log costs no more memory than its text. */
  readonly entries: () => Generator<ReplayEntry, void>;
  /** A sentence for each line that is left out, naming the file and the line. */
  readonly warnings: readonly string[];
}

/** Reads a tegrastats log, `ThermalState` as JSON lines or an array, or an export with `c7.thermal_sample` records. */
export function loadReplayFile(path: string): ReplayFile {
  const text = readTextFile(path, MAX_FILE_BYTES);
  const { pieceName, piecesOf, parse } = isJsonDocument(text) ? DOCUMENT : LOG;
  checkCount(path, piecesOf(text), pieceName);
  const todayMs = Date.now();
  const warnings: string[] = [];
  let readings = 0;
  let faults = 0;
  let earliestNs = 0;
  let firstNs: number | undefined;
  for (const [number, { reading, measuredAtNs, warning }] of parse(text, new LineClock(todayMs))) {
    if (reading !== undefined) readings++;
    firstNs ??= measuredAtNs;
    earliestNs = Math.min(earliestNs, measuredAtNs ?? 0);
    if (warning === undefined) continue;
    faults++;
    if (faults <= MAX_WARNINGS) warnings.push(`${path}, line ${number}: ${warning}`);
  }
  if (readings === 0) {
    const cause = warnings[0] ?? `${path} is empty.`;
    throw new CompanionError(
      'input_unreadable',
      `${cause} The file has no reading; give a tegrastats log, or ThermalState as JSON lines or an array.`,
    );
  }
  if (faults > MAX_WARNINGS) warnings.push(`${path}: ${faults - MAX_WARNINGS} more lines have faults.`);
  return {
    warnings,
    *entries() {
      let lastNs = firstNs;
      for (const [, { reading, measuredAtNs }] of parse(text, new LineClock(todayMs))) {
        lastNs = measuredAtNs ?? lastNs;
        // West of Greenwich, a board with no clock boots in 1969. A state's time cannot be negative.
        if (reading !== undefined)
          yield { reading, measuredAtNs: lastNs === undefined ? undefined : lastNs - earliestNs };
      }
    },
  };
}

/**
 * Reads the thermal states in a file of up to 64 MiB: a tegrastats log, `ThermalState` as JSON, or an
 * exported flight. `measured_at_ns` is the file's own time, which for a dated line counts from 1970.
 * `warnings` names the lines that were left out.
 *
 * @param nowNs - The `measured_at_ns` of each reading in a file that has no times.
 * @throws `input_unreadable` if the file cannot be read, is too large, or has no reading.
 */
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

/** Finding lines or items takes a small part of the time that parsing them does. */
function checkCount(path: string, pieces: Iterator<unknown>, name: string): void {
  for (let count = 1; !pieces.next().done; count++) {
    if (count <= MAX_PIECES) continue;
    const message = `${path} is over the limit of ${MAX_PIECES} ${name}. Check the path, or split the file.`;
    throw new CompanionError('input_unreadable', message);
  }
}
