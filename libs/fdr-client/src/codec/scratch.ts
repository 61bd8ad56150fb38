import { MAX_RECORD_BYTES } from '../ring-format.js';

// A record is packed here, then copied into its ring whole. Each thread has its own copy of this module.
const memory = new ArrayBuffer(MAX_RECORD_BYTES);

export const scratchView = new DataView(memory);
export const scratchBytes = Buffer.from(memory);
export const scratchWords = new Int32Array(memory);
export const scratchLongs = new BigUint64Array(memory);

const MAX_KEPT_BYTES = 2048;
/** Making a view allocates, so there is one ready for each small size. */
const views = Array.from({ length: MAX_KEPT_BYTES / 8 + 1 }, (_, longs) =>
  scratchWords.subarray(0, longs * 2),
);

/** Exactly the words of the record that is in the scratch, with its padding. Allocates nothing up to 2 KiB. */
export function scratchRecord(): Int32Array {
  const longs = ((scratchWords[0] ?? 0) + 7) >> 3;
  return views[longs] ?? scratchWords.subarray(0, longs * 2);
}
