const MAY_NEED_REPAIR = /NaN|Infinity|(?<![\d.])\d{16}/;
/** Strings come first, so that what is inside them is passed over. */
const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?(?:NaN|Infinity|\d+(?:\.\d+)?(?:[eE][+-]?\d+)?)/g;

export interface ParsedJson {
  readonly value: unknown;
  /** Nothing had to be changed, so the text can be stored as it is. */
  readonly isStandard: boolean;
}

/**
 * Parses JSON as Python prints it, with bare NaN and Infinity. Undefined when the text is not JSON even so.
 * `largeIntegers` says what becomes of an integer that a double cannot hold.
 */
export function parsePythonJson(text: string, largeIntegers: 'as_text' | 'rounded'): ParsedJson | undefined {
  // JSON has no way to write these numbers, so each passes through the parser as a string that no input can hold.
  const placeholders = new Map<unknown, number>();
  let prefix: string | undefined;
  const repair = (token: string): string => {
    if (/^-?(NaN|Infinity)$/.test(token)) {
      prefix ??= crypto.randomUUID();
      placeholders.set(prefix + token, Number(token));
      return `"${prefix}${token}"`;
    }
    const isInexact = /^-?\d{16,}$/.test(token) && !Number.isSafeInteger(Number(token));
    return isInexact && largeIntegers === 'as_text' ? `"${token}"` : token;
  };
  try {
    const repaired = MAY_NEED_REPAIR.test(text) ? text.replace(TOKENS, repair) : text;
    if (repaired === text) return { value: JSON.parse(text), isStandard: true };
    const value: unknown = JSON.parse(repaired, (key, each: unknown) => {
      if (placeholders.has(key)) throw new SyntaxError('a key is not a string');
      return placeholders.get(each) ?? each;
    });
    return { value, isStandard: false };
  } catch {
    return undefined;
  }
}
