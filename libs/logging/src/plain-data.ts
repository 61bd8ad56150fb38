import { errorCode, errorMessage } from '@flight-companion/contracts';

const MAX_DEPTH = 6;
const MAX_VALUES = 500;
const MAX_TEXT_LENGTH = 4096;
const MAX_TOTAL_LENGTH = 16_384;

export function limitText(text: string, limit = MAX_TEXT_LENGTH): string {
  return text.length > limit ? `${text.slice(0, limit)}… (${text.length} characters)` : text;
}

/** A copy of `kv` that JSON holds faithfully, of bounded size. Whatever is cut is marked as cut. */
export function toPlainData(kv: unknown): Record<string, unknown> {
  let valuesLeft = MAX_VALUES;
  let lengthLeft = MAX_TOTAL_LENGTH;

  const text = (value: string): string => {
    const kept = limitText(value, Math.max(32, Math.min(MAX_TEXT_LENGTH, lengthLeft)));
    lengthLeft -= kept.length;
    return kept;
  };

  const list = <T>(items: Iterable<T>, convert: (item: T) => unknown, cut: unknown): unknown[] => {
    const kept: unknown[] = [];
    for (const item of items) {
      if (valuesLeft === 0) return [...kept, cut];
      valuesLeft--;
      kept.push(convert(item));
    }
    return kept;
  };

  const copy = (value: unknown, depth: number): unknown => {
    if (typeof value === 'string') return text(value);
    if (typeof value === 'number') return Number.isFinite(value) ? value : String(value);
    if (typeof value === 'boolean' || value === null) return value;
    if (value === undefined) return null;
    if (typeof value === 'bigint' || typeof value === 'symbol') return text(value.toString());
    if (typeof value !== 'object') return '[function]';
    if (depth > MAX_DEPTH) return '[too deep]';
    if (value instanceof Date) return value.toJSON();
    if (value instanceof Error) {
      const { name, message, stack } = value;
      return copy({ name, message, code: errorCode(value), stack, cause: value.cause }, depth);
    }
    if (Symbol.iterator in value)
      return list(value as Iterable<unknown>, (item) => copy(item, depth + 1), '…');
    const defined = Object.entries(value).filter(([, item]) => item !== undefined);
    const entries = list(defined, ([key, item]) => [text(key), copy(item, depth + 1)], ['…', 'cut']);
    return Object.fromEntries(entries as [string, unknown][]);
  };

  try {
    const plain = copy(kv ?? {}, 0);
    const isRecord = typeof plain === 'object' && plain !== null && !Array.isArray(plain);
    return isRecord ? (plain as Record<string, unknown>) : { value: plain };
  } catch (error) {
    return { unreadable: limitText(errorMessage(error)) };
  }
}
