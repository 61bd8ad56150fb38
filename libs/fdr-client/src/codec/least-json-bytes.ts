import { isTypedArray, isUint8Array } from 'node:util/types';

const MAX_DEPTH = 64;

/**
 * The fewest bytes that a value takes as JSON. It copies nothing, and stops counting once it is past `limit`, so its
 * work is bounded even for a value that holds the same array a million times.
 *
 * @throws If the value is circular.
 */
export function leastJsonBytes(value: unknown, limit: number, depth = 0): number {
  if (typeof value === 'string') return value.length + '""'.length;
  if (typeof value === 'number') return Number.isInteger(value) ? 1 : '0.1'.length;
  if (typeof value === 'bigint') return leastDigits(value, limit);
  if (typeof value !== 'object' || value === null) return 1;
  if (depth > MAX_DEPTH) throw new Error(`the payload is circular, or nested more than ${MAX_DEPTH} deep`);
  if (Array.isArray(value)) return leastArrayBytes(value, limit, depth);
  // Bytes may become base64. Any other item takes a digit and a comma.
  if (isTypedArray(value)) return isUint8Array(value) ? value.length : 2 * value.length;
  return leastObjectBytes(value as Record<string, unknown>, limit, depth);
}

/** In hexadecimal, since the decimal digits of a huge number take minutes. */
function leastDigits(value: bigint, limit: number): number {
  const fits = BigInt.asIntN(4 * Math.max(limit, 1), value) === value;
  return fits ? value.toString(16).length : Infinity;
}

function leastArrayBytes(items: readonly unknown[], limit: number, depth: number): number {
  // The brackets and commas.
  let bytes = 1 + items.length;
  for (let at = 0; at < items.length && bytes <= limit; at++)
    bytes += leastJsonBytes(items[at], limit - bytes, depth + 1);
  return bytes;
}

function leastObjectBytes(fields: Record<string, unknown>, limit: number, depth: number): number {
  const names = Object.keys(fields);
  // The braces and commas.
  let bytes = 1 + names.length;
  for (const name of names) {
    if (bytes > limit) break;
    const item = fields[name];
    if (item === undefined) continue;
    bytes += name.length + '"":'.length;
    bytes += leastJsonBytes(item, limit - bytes, depth + 1);
  }
  return bytes;
}
