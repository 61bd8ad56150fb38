// As much of systemd's syntax as it takes to read what a service is started with, and to write a path.
import { CompanionError } from '@flight-companion/contracts';

export interface Setting {
  readonly section: string;
  readonly key: string;
  readonly value: string;
}

export function parseUnit(text: string): Setting[] {
  const lines = text
    .split('\n')
    .map((line) => line.trim())
    .filter((line) => !/^[#;]/.test(line))
    .join('\n')
    .replace(/(?<!\\)((?:\\\\)*)\\\n/g, '$1 ')
    .split('\n');
  let section = '';
  return lines.flatMap((line) => {
    section = /^\[(.*)\]$/.exec(line)?.[1] ?? section;
    const [, key, value = ''] = /^(\w+)\s*=(.*)$/s.exec(line) ?? [];
    return key === undefined ? [] : { section, key, value: value.trim() };
  });
}

/** The values that a key of `[Service]` has been given since an empty one last cleared it. */
export function valuesOf(settings: readonly Setting[], key: string): string[] {
  const values = settings.flatMap((each) =>
    each.section === 'Service' && each.key === key ? each.value : [],
  );
  return values.slice(values.lastIndexOf('') + 1);
}

export function splitWords(value: string): string[] {
  const words = value.match(/(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\\.|[^ \t"'\\])+/gs) ?? [];
  return words.map((word) =>
    word
      .replace(/"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'|(\\.)/gs, '$1$2$3')
      .replace(/\\x([0-7][\da-f])|\\(.)|%(%)/gis, (_, hex?: string, plain?: string, percent?: string) =>
        hex === undefined ? (plain ?? percent ?? '') : String.fromCharCode(parseInt(hex, 16)),
      ),
  );
}

/** One word for a unit or for tmpfiles.d. In a command line, `$` must be doubled as well. */
export function quoteWord(text: string): string {
  if (/\p{Cc}/u.test(text))
    throw new CompanionError(
      'invalid_config',
      `systemd cannot be given the path ${JSON.stringify(text)}. Choose one without control characters.`,
    );
  return /^[\w./@-]+$/.test(text) ? text : `"${text.replace(/["\\]/g, '\\$&').replaceAll('%', '%%')}"`;
}

/** Unlike in a shell, a bare value may have spaces and `#` in it. */
export function parseEnvironmentFile(text: string): [string, string][] {
  return [...text.matchAll(/^[ \t]*(\w+)[ \t]*=(.*)$/gm)].map(([, name = '', rest = '']) => {
    const [, single, double] = /^'(.*)'$|^"(.*)"$/.exec(rest.trim()) ?? [];
    return [name, single ?? double?.replace(/\\(["\\`$])/g, '$1') ?? rest.trim().replace(/\\(.)/g, '$1')];
  });
}
