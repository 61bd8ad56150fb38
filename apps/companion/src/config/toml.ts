import { CompanionError, readTextFile } from '@flight-companion/contracts';
import { parse, TomlError } from 'smol-toml';

const MAX_BYTES = 1024 * 1024;
/** What a byte becomes that is not text, such as an accent saved as Windows-1252. */
const NOT_TEXT = '\uFFFD';

/** A comment may be in any encoding. A key or a value may not, since a wrong guess would name another path. */
export function readToml(file: string): Record<string, unknown> {
  const lines = readTextFile(file, MAX_BYTES).split('\n');
  const notText = (line: number | string) =>
    new CompanionError(
      'input_unreadable',
      `${file}, line ${line}: it is not UTF-8 or UTF-16 text. Save the file as UTF-8.`,
    );
  let table: Record<string, unknown>;
  try {
    // Each such byte carries its line's number through the parser.
    table = parse(lines.map((line, index) => line.replaceAll(NOT_TEXT, `$&${index + 1}:`)).join('\n'));
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const line = lines[error.line - 1] ?? '';
    if (line.split('#', 1)[0]?.includes(NOT_TEXT)) throw notText(error.line);
    // The parser's excerpt of the file is left out, because a password may be in it.
    const cause = error.message.split('\n')[0]?.replace('Invalid TOML document: ', '');
    const isPasted = /[\u00A0\u2018\u2019\u201C\u201D]/.test(line);
    const fix = isPasted ? '. The line has a no-break space or a curly quote: type it again.' : '';
    throw new CompanionError(
      'invalid_config',
      `${file}, line ${error.line}, column ${error.column}: ${cause ?? ''}${fix}`,
    );
  }
  const misread = /\uFFFD(\d+):/.exec(JSON.stringify(table))?.[1];
  if (misread !== undefined) throw notText(misread);
  return table;
}
