// How a file is cut and named. Every sender does it alike, so that any of them can carry on what another began.
import { createHash, type Hash } from 'node:crypto';
import { CHUNK_BYTES } from '../server/window.js';

const shortHash = (hash: Hash, length: number) => hash.digest('base64url').slice(0, length);
const keyOf = (text: string, length: number) => shortHash(createHash('sha256').update(text), length);

/** Matches the runs of chunks of all of a flight's files. */
export const runsOfFlight = (flightId: string): string => `${keyOf(flightId, 11)}.>`;

/** `attempt` goes up when a run turns out to hold something other than the start of the file. */
export const runName = (flightId: string, name: string, bytes: number, attempt: number): string =>
  `${keyOf(flightId, 11)}.${keyOf(`${name} ${bytes}`, 8)}.${attempt}`;

/** Stands for the run and for every byte up to the chunk's end, which `hashSoFar` has taken in. */
export const chunkId = (hashSoFar: Hash, run: string): string => shortHash(hashSoFar.copy().update(run), 16);

/**
 * The short chunk comes first. If it came last, a server that had just refused the others as too large would store it,
 * and leave a gap.
 */
export async function* cutIntoChunks(
  content: AsyncIterable<Uint8Array>,
  bytes: number,
): AsyncGenerator<Buffer, void> {
  let chunk = Buffer.allocUnsafe(bytes % CHUNK_BYTES || CHUNK_BYTES);
  let filled = 0;
  for await (const piece of content) {
    for (let at = 0; at < piece.length;) {
      const part = piece.subarray(at, at + chunk.length - filled);
      chunk.set(part, filled);
      at += part.length;
      filled += part.length;
      if (filled < chunk.length) continue;
      yield chunk;
      chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      filled = 0;
    }
  }
  if (filled > 0) yield chunk.subarray(0, filled);
}
