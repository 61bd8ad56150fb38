import { CompanionError, readTextFile } from '@flight-companion/contracts';
import { parse, TomlError } from 'smol-toml';

const MAX_BYTES = 1024 * 1024;
/** What a byte becomes that is not text, such as an accent saved as Windows-1252. */
const REPLACEMENT = '\uFFFD';
const NOT_TEXT = 'is not UTF-8 text. Save the file as UTF-8.';

/** A comment may be in any encoding. A key or a value may not, since a wrong guess would name another path. */
export function readToml(file: string): Record<string, unknown> {
  const text = readTextFile(file, MAX_BYTES);
  let table: Record<string, unknown>;
  try {
    table = parse(text);
  } catch (error) {
    throw error instanceof TomlError ? syntaxError(file, text, error) : error;
  }
  const undecoded = findUndecoded(table, '');
  if (undecoded !== undefined)
    throw new CompanionError('input_unreadable', `${file}: ${undecoded} ${NOT_TEXT}`);
  return table;
}

/** The name of the first setting whose key or value has bytes that were not text. */
function findUndecoded(value: unknown, name: string): string | undefined {
  if (name.includes(REPLACEMENT)) return `the key ${name}`;
  if (typeof value === 'string') return value.includes(REPLACEMENT) ? `the value of ${name}` : undefined;
  if (typeof value !== 'object' || value === null) return undefined;
  const prefix = name === '' ? '' : `${name}.`;
  for (const [key, item] of Object.entries(value)) {
    const found = findUndecoded(item, Array.isArray(value) ? `${name}[${key}]` : prefix + key);
    if (found !== undefined) return found;
  }
  return undefined;
}

function syntaxError(file: string, text: string, error: TomlError): CompanionError {
  const line = text.split('\n')[error.line - 1] ?? '';
  const [beforeComment = ''] = line.split('#', 1);
  if (beforeComment.includes(REPLACEMENT) || line.includes('\0'))
    return new CompanionError('input_unreadable', `${file}, line ${error.line}: it ${NOT_TEXT}`);
  // The parser's excerpt of the file is left out, because a password may be in it.
  const cause = error.message.split('\n')[0]?.replace('Invalid TOML document: ', '');
  const isPasted = /[\u00A0\u2018\u2019\u201C\u201D]/.test(line);
  const fix = isPasted ? '. The line has a no-break space or a curly quote: type it again.' : '';
  return new CompanionError(
    'invalid_config',
    `${file}, line ${error.line}, column ${error.column}: ${cause ?? ''}${fix}`,
  );
}
