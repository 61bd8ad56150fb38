import { MAX_RECORD_BYTES } from '../ring-format.js';
import { PackTarget } from './pack-target.js';

// A record that cannot be packed in its ring is packed here, and then copied. Each thread has its own scratch.
// A packer wants room to spare, which costs no memory until it is touched.
const memory = new ArrayBuffer(2 * MAX_RECORD_BYTES);

export const scratch = new PackTarget(memory, 0, memory.byteLength);
export const scratchWords = new Int32Array(memory);
export const scratchLongs = new BigUint64Array(memory);
