import type { RecordKind } from '@flight-companion/contracts';

const MAX_DEPTH = 64;

export type JsonOutcome = { text: string } | { code: 'invalid_payload' | 'too_large'; reason: string };

class TooLarge extends Error {}

/** The general path: any valid payload as JSON text, or why it cannot be recorded. Allocates, and may throw. */
export function payloadToJson(kind: RecordKind, payload: unknown, maxBytes: number): JsonOutcome {
  let copy: unknown;
  let violation = kind.explain(payload);
  try {
    // The copy is checked too, so that what is recorded is what was valid: JSON skips inherited getters.
    violation ??= kind.explain((copy = copyAsJson(payload, maxBytes)));
  } catch (error) {
    if (!(error instanceof TooLarge)) throw error;
    return tooLarge(maxBytes);
  }
  if (violation) return { code: 'invalid_payload', reason: violation.message };
  const text = JSON.stringify(copy, (_, value: unknown) =>
    typeof value === 'number' && !Number.isFinite(value) ? String(value) : value,
  );
  return Buffer.byteLength(text) > maxBytes ? tooLarge(maxBytes) : { text };
}

const tooLarge = (maxBytes: number): JsonOutcome => ({
  code: 'too_large',
  reason: `the payload is over the limit of ${maxBytes} bytes. The limit is a quarter of capacityBytes, up to 1 MiB; split the payload or raise the capacity.`,
});

/** Refuses what `JSON.stringify` would silently lose. The work is bounded by `maxBytes`. */
function copyAsJson(root: unknown, maxBytes: number): unknown {
  let bytesLeft = maxBytes;
  const copy = (value: unknown, path: string, depth: number): unknown => {
    bytesLeft -= typeof value === 'string' ? value.length : 1;
    if (bytesLeft < 0) throw new TooLarge();
    if (value === null || ['string', 'number', 'boolean'].includes(typeof value)) return value;
    if (typeof value === 'bigint') return value.toString();
    const where = path === '' ? 'the payload' : path;
    if (depth > MAX_DEPTH) throw new Error(`the payload is circular, or nested more than ${MAX_DEPTH} deep`);
    if (Array.isArray(value))
      return Array.from(value, (item, at) => copy(item ?? null, `${path}[${at}]`, depth + 1));
    if (value instanceof Date) return value.toISOString();
    const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
    if (tag !== 'Object')
      throw new Error(`${where}: expected JSON data, found ${tag}. Convert it to objects and arrays.`);
    const fields = Object.entries(value as object).filter(([, item]) => item !== undefined);
    return Object.fromEntries(
      fields.map(([key, item]) => [key, copy(item, path ? `${path}.${key}` : key, depth + 1)]),
    );
  };
  return copy(root, '', 0);
}
