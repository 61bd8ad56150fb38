import { CompanionError } from '@flight-companion/contracts';
import { readFlight, type ReadOptions } from './records.js';

const MAX_COLUMNS = 4096;
const FLUSH_LENGTH = 65_536;
const ENVELOPE = ['ts', 'ts_mono_ns', 'producer_id', 'seq'] as const;

/**
 * Streams one kind as CSV, with a column for each leaf of the payload, such as `pose.x_m` or `cov[3]`.
 * It reads the flight twice, first to find the columns. Records added between the passes are left out.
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
    ...(number === 0 && { onDamage: () => undefined }),
  });
  const columns = new Map<string, number>();
  let records = 0;
  for await (const record of readFlight(path, pass(0))) {
    records++;
    forEachLeaf(record.payload, '', (name) => columns.set(name, columns.get(name) ?? columns.size));
    if (columns.size > MAX_COLUMNS) {
      throw new CompanionError(
        'invalid_value',
        `${kind} has more than ${MAX_COLUMNS} columns. Export it as JSON lines.`,
      );
    }
  }

  const headings = [...columns.keys()].map((name) =>
    ENVELOPE.some((taken) => taken === name) ? `payload.${name}` : name,
  );
  let text = `${[...ENVELOPE, ...headings].map(cell).join(',')}\n`;
  for await (const record of readFlight(path, pass(1))) {
    if (records-- === 0) break;
    const cells = new Array<string>(columns.size).fill('');
    forEachLeaf(
      record.payload,
      '',
      (name, value) => (cells[columns.get(name) ?? cells.length] = cell(value)),
    );
    text += `${[...ENVELOPE.map((field) => cell(record[field])), ...cells].join(',')}\n`;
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
  const text = /^\s*[=+\-@]|^[\t\r]/.test(value) && value !== '-Infinity' ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
