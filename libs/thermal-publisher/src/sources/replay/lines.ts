// A log with one reading a line: tegrastats or JSON, as it was printed or as the journal gives it back.
import { parseObject, readState, type Parsed } from './json.js';
import { hasTruncatedStart, looksComplete, parseTegrastats, startOfReading } from './tegrastats.js';
import type { LineClock } from './times.js';

const MAX_LINE_LENGTH = 16_384;
/** A terminal's colour codes, the zeros that a power cut leaves, and the separator of `json-seq`. */
const NOISE = /\x1b\[[\d;?]*[A-Za-z]|[\0\x1e\uFEFF]/g;
/** Such as `-- Boot 5f0c --`. */
const JOURNAL_HEADING = /^-- .* --$/;

const tidy = (line: string) => line.replace(NOISE, '').replace(/\s+/g, ' ').trim();

/** Where each line starts and ends, without its line break. */
export function* linesOf(text: string): Generator<[number, number], void> {
  for (let start = 0; start < text.length;) {
    const lineBreak = text.indexOf('\n', start);
    const end = lineBreak < 0 ? text.length : lineBreak;
    yield [start, end];
    start = end + 1;
  }
}

/** What each line holds, with its number. */
export function* parseLines(text: string, clock: LineClock): Generator<[number, Parsed], void> {
  let previous: string | undefined;
  let number = 0;
  for (const [start, end] of linesOf(text)) {
    number++;
    const raw = withinLimit(text.slice(start, end));
    if (raw === undefined) {
      yield [number, { warning: `it is over ${MAX_LINE_LENGTH} characters long, and is left out.` }];
      continue;
    }
    const line = tidy(raw);
    if (line === '' || JOURNAL_HEADING.test(line)) continue;
    yield [number, parseLine(line, clock, end < text.length || looksComplete(line, previous))];
    if (line.includes('RAM ')) previous = line;
  }
}

/** Undefined if the line is too long, even without the zeros of a power cut, which can fill many blocks. */
function withinLimit(line: string): string | undefined {
  if (line.length <= MAX_LINE_LENGTH) return line;
  const firstZero = line.indexOf('\0');
  if (firstZero < 0) return undefined;
  const rest = line.slice(0, firstZero) + line.slice(line.lastIndexOf('\0') + 1);
  return rest.length <= MAX_LINE_LENGTH ? rest : undefined;
}

function parseLine(line: string, clock: LineClock, isComplete: boolean, journalNs?: number): Parsed {
  const readingAt = line.startsWith('{') ? undefined : startOfReading(line);
  if (readingAt !== undefined)
    return withTime(parseLogLine(line, isComplete), line.slice(0, readingAt), clock, journalNs);
  const jsonAt = line.indexOf('{');
  if (jsonAt < 0 && line.includes('RAM ')) return parseLogLine(line, false);
  if (jsonAt < 0) return { warning: 'it is neither tegrastats output nor JSON, and is left out.' };
  return withTime(
    readObject(parseObject(line.slice(jsonAt)), clock),
    line.slice(0, jsonAt),
    clock,
    journalNs,
  );
}

/** A state, a record of an export, or an entry of `journalctl -o json` that holds a line. */
export function readObject(object: Record<string, unknown> | undefined, clock: LineClock): Parsed {
  if (typeof object?.MESSAGE !== 'string' || typeof object.__REALTIME_TIMESTAMP !== 'string')
    return readState(object);
  return parseLine(tidy(object.MESSAGE), clock, true, Number(object.__REALTIME_TIMESTAMP) * 1000 || 0);
}

function parseLogLine(line: string, isComplete: boolean): Parsed {
  const reading = parseTegrastats(line);
  if (!reading || !isComplete) return { warning: 'it is cut short, and is left out.' };
  return hasTruncatedStart(line)
    ? { reading, warning: 'it begins with a line that was cut short, which is left out.' }
    : { reading };
}

function withTime(parsed: Parsed, prefix: string, clock: LineClock, journalNs: number | undefined): Parsed {
  if (parsed.reading === undefined || parsed.measuredAtNs !== undefined) return parsed;
  const measuredAtNs = clock.read(prefix, journalNs);
  if (measuredAtNs !== undefined || !/\d:\d\d:\d\d/.test(prefix)) return { ...parsed, measuredAtNs };
  return {
    warning:
      'its date cannot be read, so its reading has no time of its own. From the journal, use "journalctl -o short-iso".',
    ...parsed,
  };
}
