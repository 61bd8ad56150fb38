const MAY_NEED_CARE = /NaN|Infinity|(?<![\d.])\d{16}/;
/** Strings come first, so that what is inside them is passed over. */
const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?(?:NaN|Infinity|\d+(?:\.\d+)?(?:[eE][+-]?\d+)?)/g;
/** Stands for NaN while the text is parsed. It is the one double that no program prints by chance. */
const NAN_MARK = -1.2345678901234567e-307;

export interface Parsed {
  readonly value: unknown;
  /** The text was standard JSON, and can be stored as it is. */
  readonly isStandard: boolean;
}

/**
 * JSON as Python prints it. Bare NaN and Infinity become those numbers, and an integer that a double
 * cannot hold becomes a decimal string. Undefined when the text is not JSON even so.
 */
export function parseLenient(text: string): Parsed | undefined {
  try {
    const repaired = MAY_NEED_CARE.test(text) ? text.replace(TOKENS, repairToken) : text;
    if (repaired === text) return { value: JSON.parse(text), isStandard: true };
    return {
      value: JSON.parse(repaired, (_, value: unknown) => (value === NAN_MARK ? NaN : value)),
      isStandard: false,
    };
  } catch {
    return undefined;
  }
}

function repairToken(token: string): string {
  if (token.startsWith('"')) return token;
  if (token.endsWith('NaN')) return String(NAN_MARK);
  if (token.endsWith('Infinity')) return token.replace('Infinity', '1e999');
  return /^-?\d{16,}$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${token}"` : token;
}

/** Standard JSON, with NaN and the infinities as strings, as in a flight. */
export const toStandardJson = (value: unknown): string =>
  JSON.stringify(value, (_, each: unknown) =>
    typeof each === 'number' && !Number.isFinite(each) ? String(each) : each,
  );
