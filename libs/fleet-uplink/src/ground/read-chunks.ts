import { CompanionError } from '@flight-companion/contracts';
import type { StoredMsg } from '@nats-io/jetstream';
import type { Bucket, RemoteFile } from '../server/bucket.js';
import type { Window } from '../server/window.js';

/** What a request and its answer take beside the chunk. */
const OVERHEAD_BYTES = 512;
/** With the window, this bounds what waits in memory for a slow disk. */
const MAX_ASKED = 256;

/** How far a file has been read. */
export interface Position {
  readonly chunks: number;
  /** Of the last chunk, in the stream. */
  readonly sequence: number;
}

/** A file's chunks after `from`, each with the position that it ends at. */
export async function* readChunks(
  bucket: Bucket,
  window: Window,
  file: RemoteFile,
  from: Position = { chunks: 0, sequence: 0 },
): AsyncGenerator<Position & { data: Uint8Array }, void> {
  const bytesEach = file.bytes / file.chunks + OVERHEAD_BYTES;
  const asked: Promise<StoredMsg | null>[] = [];
  let { chunks, sequence } = from;
  let guess = 0;
  while (chunks < file.chunks) {
    // A file's chunks mostly follow one another, so once the first is found many can be asked for. Repeats are skipped.
    const most = sequence === 0 ? 1 : Math.min(MAX_ASKED, file.chunks - chunks);
    while (asked.length === 0 || (asked.length < most && window.hasRoom)) {
      const at = Math.max(guess, sequence) + 1;
      guess = at;
      const answer = window.carry(bytesEach, () => bucket.chunkFrom(file.run, at));
      answer.catch(() => undefined);
      asked.push(answer);
    }
    const message = await asked.shift();
    if (!message)
      throw new CompanionError('flight_not_found', `Part of ${file.name} has been deleted from the server.`);
    if (message.seq <= sequence) continue;
    sequence = message.seq;
    chunks++;
    yield { chunks, sequence, data: message.data };
  }
}
