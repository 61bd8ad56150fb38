import zstd from '@foxglove/wasm-zstd';

await zstd.isLoaded;

/** Higher levels cost the recorder half as much time again for a few percent. */
const LEVEL = 1;

export const compress = (bytes: Uint8Array): Buffer => zstd.compress(bytes, LEVEL);
export const decompress = (bytes: Uint8Array, size: number): Buffer => zstd.decompress(bytes, size);
