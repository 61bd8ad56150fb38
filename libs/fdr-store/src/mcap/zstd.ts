import { CompanionError } from '@flight-companion/contracts';
import { addressSpaceLimit } from '@flight-companion/runtime/shm';
import { systemZstd, type Zstd } from './system-zstd.js';

/** Under a limit on address space, WebAssembly may fail to start, and the library then crashes the process. */
function refusal(): CompanionError | undefined {
  const limit = addressSpaceLimit();
  if (limit === undefined) return undefined;
  try {
    // Node's types leave WebAssembly out.
    const { WebAssembly } = globalThis as unknown as {
      WebAssembly: { Memory: new (pages: object) => object };
    };
    new WebAssembly.Memory({ initial: 1 });
    return undefined;
  } catch (cause) {
    const message = `This system has no libzstd, and the WebAssembly build of it reserves 10 GB, which does not fit under ${limit}. Install libzstd, set NODE_OPTIONS=--disable-wasm-trap-handler, with which it needs no reservation, or raise the limit.`;
    return new CompanionError('unsupported_platform', message, { cause });
  }
}

async function webAssemblyZstd(): Promise<Zstd> {
  const library = (await import('@foxglove/wasm-zstd')).default;
  await library.isLoaded;
  return library;
}

const loaded = systemZstd() ?? refusal() ?? (await webAssemblyZstd());

/** Throws where it is used, so that what needs no zstd, such as listing the flights, works without. */
export function zstd(): Zstd {
  if (loaded instanceof Error) throw loaded;
  return loaded;
}

/** The tight level saves a sixth of the bytes, and takes four times as long. */
const FAST_LEVEL = 1;
const TIGHT_LEVEL = 6;
const MAX_TIGHT_BYTES_A_MS = 4000;
/** In a smaller chunk it saves next to nothing, and in a larger one it would hold up an urgent record. */
const MIN_TIGHT_BYTES = 16_384;
const MAX_TIGHT_BYTES = 1024 * 1024;

let lastMs = -Infinity;

/** Compresses harder while the data comes slowly enough for that to cost little. */
export function compress(bytes: Uint8Array, isUrgent = false): Buffer {
  const mostBytes = Math.min(MAX_TIGHT_BYTES, (performance.now() - lastMs) * MAX_TIGHT_BYTES_A_MS);
  const isTight = !isUrgent && bytes.length >= MIN_TIGHT_BYTES && bytes.length <= mostBytes;
  const compressed = zstd().compress(bytes, isTight ? TIGHT_LEVEL : FAST_LEVEL);
  lastMs = performance.now();
  return compressed;
}

/** Throws RangeError for bytes that are not zstd. */
export function decompress(bytes: Uint8Array, size: number): Buffer {
  const library = zstd();
  try {
    return library.decompress(bytes, size);
  } catch {
    throw new RangeError('a chunk does not decompress');
  }
}
