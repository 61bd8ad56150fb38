import { isArrayBuffer } from 'node:util/types';

const MAX_DEPTH = 3;
const MAX_FIELDS = 64;

/** The whole, unshared buffers in a value. Part of a buffer is left alone: moving it would empty its neighbours. */
export function transferablesIn(value: unknown, found: ArrayBuffer[] = [], depth = 0): ArrayBuffer[] {
  if (typeof value !== 'object' || value === null) return found;
  if (ArrayBuffer.isView(value) || isArrayBuffer(value)) {
    const buffer = ArrayBuffer.isView(value) ? value.buffer : value;
    if (isArrayBuffer(buffer) && buffer.byteLength === value.byteLength && !found.includes(buffer))
      found.push(buffer);
  } else if (depth < MAX_DEPTH) {
    for (const field of (Array.isArray(value) ? value : Object.values(value)).slice(0, MAX_FIELDS))
      transferablesIn(field, found, depth + 1);
  }
  return found;
}

/** Node would send a message that lists such a buffer, and it would never arrive. */
export function requireUnmoved(buffers: readonly ArrayBuffer[] | undefined, fix: string): void {
  for (const buffer of buffers ?? []) {
    try {
      if (buffer.byteLength === 0) new Uint8Array(buffer);
    } catch {
      throw new Error(`one of its buffers was already moved to another thread, and is empty here. ${fix}`);
    }
  }
}
