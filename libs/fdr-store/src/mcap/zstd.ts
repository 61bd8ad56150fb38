import zstd from '@foxglove/wasm-zstd';

await zstd.isLoaded;

/** The tight level saves a sixth of the bytes, and takes four times as long. */
const [FAST_LEVEL, TIGHT_LEVEL] = [1, 6];
const MAX_TIGHT_BYTES_A_MS = 4000;
/** In a smaller chunk it saves next to nothing. */
const MIN_TIGHT_BYTES = 16_384;

let lastMs = -Infinity;

/** Compresses harder while the data comes slowly enough for that to cost little. */
export function compress(bytes: Uint8Array): Buffer {
  const hasTime = bytes.length <= (performance.now() - lastMs) * MAX_TIGHT_BYTES_A_MS;
  const compressed = zstd.compress(
    bytes,
    hasTime && bytes.length >= MIN_TIGHT_BYTES ? TIGHT_LEVEL : FAST_LEVEL,
  );
  lastMs = performance.now();
  return compressed;
}

export const decompress = (bytes: Uint8Array, size: number): Buffer => zstd.decompress(bytes, size);
