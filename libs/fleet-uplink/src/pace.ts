import { setTimeout as sleep } from 'node:timers/promises';

/** Passes bytes on no faster than the limit. Idle time earns no burst. */
export async function* paced(
  content: AsyncIterable<Uint8Array>,
  bytesPerS: number | undefined,
  signal: AbortSignal,
): AsyncGenerator<Uint8Array, void> {
  let readyAtMs = performance.now();
  for await (const chunk of content) {
    readyAtMs = Math.max(readyAtMs + (chunk.length / (bytesPerS ?? Infinity)) * 1000, performance.now());
    if (readyAtMs > performance.now()) await sleep(readyAtMs - performance.now(), undefined, { signal });
    signal.throwIfAborted();
    yield chunk;
  }
}
