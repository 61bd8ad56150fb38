import { CompanionError } from '@flight-companion/contracts';
import { readFlight, type ReadOptions } from './records.js';

const MAX_COLUMNS = 4096;
const FLUSH_LENGTH = 65_536;
const ENVELOPE = ['ts', 'ts_mono_ns', 'producer_id', 'seq'] as const;
/** Each is a column only if some record has it. */
const OPTIONAL = ['captured_mono_ns', 'other_clock_ns', 'is_repeat'] as const;

/**
 * Streams the records of one kind as CSV, with a column for each value in the payload, such as `pose.x_m` or
 * `cov[3]`. It reads the flight twice, first to find the columns. Records added in between are left out.
 *
 * @throws `invalid_value` if there would be more than 4,096 columns, and otherwise as {@link readFlight}
 * does.
 */
export async function* exportCsv(
  path: string,
  kind: string,
  options: Omit<ReadOptions, 'kinds' | 'follow'> = {},
): AsyncGenerator<string, void> {
  const pass = (number: 0 | 1): ReadOptions => ({
    ...options,
    kinds: [kind],
    follow: false,
    onProgress: (fraction) => options.onProgress?.((number + fraction) / 2),
    ...(number === 0 && { onDamage: () => undefined, onLoss: () => undefined }),
  });
  const columns = new Map<string, number>();
  const found = new Set<(typeof OPTIONAL)[number]>();
  let records = 0;
  for await (const record of readFlight(path, pass(0))) {
    records++;
    for (const field of OPTIONAL) if (field in record) found.add(field);
    forEachLeaf(record.payload, '', (name) => columns.set(name, columns.get(name) ?? columns.size));
    if (columns.size > MAX_COLUMNS) {
      throw new CompanionError(
        'invalid_value',
        `${kind} has more than ${MAX_COLUMNS} columns. Export it as JSON lines.`,
      );
    }
  }

  const envelope = [...ENVELOPE, ...OPTIONAL.filter((field) => found.has(field))];
  const headings = [...columns.keys()].map((name) =>
    envelope.some((taken) => taken === name) ? `payload.${name}` : name,
  );
  let text = `${[...envelope, ...headings].map(cell).join(',')}\n`;
  for await (const record of readFlight(path, pass(1))) {
    if (records === 0) break;
    records--;
    const cells = new Array<string>(columns.size).fill('');
    forEachLeaf(record.payload, '', (name, value) => {
      cells[columns.get(name) ?? cells.length] = cell(value);
    });
    text += `${[...envelope.map((field) => cell(record[field] ?? null)), ...cells].join(',')}\n`;
    if (text.length < FLUSH_LENGTH) continue;
    yield text;
    text = '';
  }
  yield text;
}

function forEachLeaf(value: unknown, name: string, visit: (name: string, value: unknown) => void): void {
  if (Array.isArray(value)) {
    value.forEach((item, index) => forEachLeaf(item, `${name}[${index}]`, visit));
  } else if (typeof value === 'object' && value !== null) {
    for (const [key, item] of Object.entries(value)) {
      // A key with a dot in it must not land in the column of a nested field.
      const step = /^[^.[\]]+$/.test(key) ? (name ? `.${key}` : key) : `[${JSON.stringify(key)}]`;
      forEachLeaf(item, name + step, visit);
    }
  } else {
    visit(name || 'payload', value);
  }
}

function cell(value: unknown): string {
  if (typeof value !== 'string') return value === null ? '' : JSON.stringify(value);
  // A spreadsheet would run text that starts like a formula. The apostrophe keeps it text.
  // A bigint and an infinity are recorded as strings, and must read back as numbers.
  const isNegativeNumber = /^-(Infinity|\d+)$/.test(value);
  const text = /^\s*[=+\-@]|^[\t\r]/.test(value) && !isNegativeNumber ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
