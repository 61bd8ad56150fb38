import { isFloat32Array, isTypedArray, isUint8Array } from 'node:util/types';
import type { RecordKind } from '@flight-companion/contracts';
import { declaredTypesAt } from './declared-types.js';
import { leastJsonBytes } from './least-json-bytes.js';
import { shortestFloat32 } from './shortest.js';

export type JsonOutcome = { text: string } | { code: 'invalid_payload' | 'too_large'; reason: string };
type Path = readonly (string | number)[];

/** The general path: any valid payload as JSON text, or why it cannot be recorded. Allocates, and may throw. */
export function payloadToJson(kind: RecordKind, payload: unknown, maxBytes: number): JsonOutcome {
  // First, because it bounds the work of all that follows.
  if (leastJsonBytes(payload, maxBytes) > maxBytes) return tooLarge(maxBytes);
  let copy: unknown;
  try {
    copy = copyAsJson(kind, payload);
  } catch (error) {
    const violation = kind.explain(payload);
    if (violation) return { code: 'invalid_payload', reason: violation.message };
    throw error;
  }
  // The copy is checked too, so that what is recorded is what was valid: JSON skips inherited getters.
  // It also names the item of a typed array that is wrong.
  const violation = kind.explain(payload);
  const inCopy = violation && !/^a \w+Array$/.test(violation.found) ? undefined : kind.explain(copy);
  const reason = (inCopy ?? violation)?.message;
  if (reason !== undefined) return { code: 'invalid_payload', reason };
  const text = JSON.stringify(copy, asText);
  return Buffer.byteLength(text) > maxBytes ? tooLarge(maxBytes) : { text };
}

function asText(_: string, value: unknown): unknown {
  if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value)))
    return String(value);
  return value instanceof Uint8Array ? Buffer.from(value).toString('base64') : value;
}

const tooLarge = (maxBytes: number): JsonOutcome => ({
  code: 'too_large',
  reason: `the payload is over the limit of ${maxBytes} bytes. The limit is a quarter of capacityBytes, up to 1 MiB; split the payload or raise the capacity.`,
});

const describePath = (path: Path) =>
  path.map((step, at) => (typeof step === 'number' ? `[${step}]` : at > 0 ? `.${step}` : step)).join('') ||
  'the payload';

/** Refuses what `JSON.stringify` would silently lose. */
function copyAsJson(kind: RecordKind, root: unknown): unknown {
  const path: (string | number)[] = [];
  const copyAt = (step: string | number, value: unknown): unknown => {
    path.push(step);
    const copied = copy(value);
    path.pop();
    return copied;
  };
  const copy = (value: unknown): unknown => {
    const isTyped = typeof value === 'object' && isTypedArray(value);
    if (value === null || ['string', 'number', 'boolean', 'bigint'].includes(typeof value)) return value;
    if (Array.isArray(value)) return Array.from(value, (item, at) => copyAt(at, item ?? null));
    if (value instanceof Date) return value.toISOString();
    if (isTyped) {
      const declared = declaredTypesAt(kind.schema, root, path);
      // A plain one, since a Buffer has a JSON form of its own.
      if (isUint8Array(value) && declared.has('Uint8Array')) return new Uint8Array(value);
      if (isFloat32Array(value) && declared.has('array')) return Array.from(value, shortestFloat32);
      if (declared.has('array')) return Array.from<number | bigint>(value);
    }
    const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
    if (tag !== 'Object') {
      const fix = isTyped ? 'Declare it in the schema' : 'Convert it to objects and arrays';
      throw new Error(`${describePath(path)}: expected JSON data, found ${tag}. ${fix}.`);
    }
    const fields = Object.entries(value as object).filter(([, item]) => item !== undefined);
    return Object.fromEntries(fields.map(([key, item]) => [key, copyAt(key, item)]));
  };
  return copy(root);
}
