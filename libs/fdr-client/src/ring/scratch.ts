import { MAX_RECORD_BYTES } from './format.js';

// A record is packed here, then copied into its ring whole. Each thread has its own copy of this module.
const memory = new ArrayBuffer(MAX_RECORD_BYTES);

export const scratchView = new DataView(memory);
export const scratchBytes = Buffer.from(memory);
export const scratchWords = new Int32Array(memory);
export const scratchLongs = new BigUint64Array(memory);
