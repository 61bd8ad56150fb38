import { attempt } from '@flight-companion/runtime';
import koffi from 'koffi';

/** Each throws if it fails. */
export interface Zstd {
  compress(bytes: Uint8Array, level: number): Buffer;
  /** `size` is the most that it may give. */
  decompress(bytes: Uint8Array, size: number): Buffer;
}

/** The result is a length, or a negative error. */
type Call = (...args: unknown[]) => number;

/** Nearly every Linux has libzstd. It is faster than the WebAssembly build, and takes less memory. */
export function systemZstd(): Zstd | undefined {
  return attempt(() => {
    const library = koffi.load('libzstd.so.1');
    const bound = library.func('int64_t ZSTD_compressBound(size_t)') as Call;
    const compress = library.func(
      'int64_t ZSTD_compressCCtx(void *, void *, size_t, void *, size_t, int)',
    ) as Call;
    const decompress = library.func('int64_t ZSTD_decompress(void *, size_t, void *, size_t)') as Call;
    const createContext = library.func('void *ZSTD_createCCtx()');
    let context: unknown;
    return {
      compress(bytes, level) {
        // Made at first use, because it is never freed, and only the recorder's own thread compresses.
        context ??= createContext();
        if (context === null) throw new Error('zstd has no memory');
        const out = Buffer.allocUnsafe(bound(bytes.length));
        return filled(out, compress(context, out, out.length, bytes, bytes.length, level));
      },
      decompress(bytes, size) {
        const out = Buffer.allocUnsafe(size);
        return filled(out, decompress(out, size, bytes, bytes.length));
      },
    } satisfies Zstd;
  });
}

function filled(out: Buffer, result: number): Buffer {
  if (result < 0) throw new RangeError(`zstd failed with error ${-result}`);
  return out.subarray(0, result);
}
