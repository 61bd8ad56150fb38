import { createHash } from 'node:crypto';
import type { Bucket } from '../server/bucket.js';
import { CHUNK_BYTES, type Window } from '../server/window.js';
import { chunkId } from './chunks.js';
import type { Pace } from './pace.js';

/** Well within the two minutes for which the server remembers a chunk's id. */
const RESUMABLE_MS = 60_000;

/** What the files of one pass share. */
export interface Transfer {
  readonly bucket: Bucket;
  readonly window: Window;
  readonly pace: Pace;
  /** No further chunk is sent. A file whose chunks are all on their way is still finished. */
  readonly halt: AbortSignal;
  /** After a refusal: nothing is sent that is known to be refused, and then one chunk alone. */
  isBackingOff: boolean;
  /** A file that a drop cut off is carried on without asking the server first. */
  readonly resumesWithoutLookup: boolean;
  /** The most that the files begun in this pass take on the server. */
  readonly begun: { bytes: number; messages: number };
  readonly onProgress: () => void;
}

export type Written =
  | { readonly end: 'complete'; readonly chunks: number; readonly bytes: number; readonly sha256: string }
  | { readonly end: 'stopped' | 'mismatch' };

/** Appends a file's chunks to a run, from those that it already holds. After a drop, `write` can be called again. */
export class RunWriter {
  /** Another sender has stored one of the chunks first. */
  hasOtherSender = false;
  readonly #run: string;
  /** How many chunks the run is known to start with, and the id and the place of the last. */
  #confirmed: { chunks: number; id: string | undefined; sequence: number };
  #sentChunks: number;
  /** No unconfirmed chunk was stored before this. */
  #storedAtMs = performance.now();
  #isOutOfOrder = false;

  constructor(run: string, held: number, lastId: string | undefined) {
    this.#run = run;
    this.#confirmed = { chunks: held, id: lastId, sequence: 0 };
    this.#sentChunks = held;
  }

  /** Sending the unconfirmed chunks again, for the server to drop those that it has, is quicker than asking. */
  get isResumable(): boolean {
    return performance.now() - this.#storedAtMs < RESUMABLE_MS && !this.hasOtherSender && !this.#isOutOfOrder;
  }

  /** With `sendsFirstChunkAlone`, one chunk goes alone first. `onSent` is called once the last is on its way. */
  async write(
    content: AsyncIterable<Buffer>,
    transfer: Transfer,
    sendsFirstChunkAlone: boolean,
    onSent: () => void,
  ): Promise<Written> {
    const { bucket, window, pace, halt } = transfer;
    const held = this.#confirmed;
    const sentBefore = this.#sentChunks;
    const hash = createHash('sha256');
    const inFlight = new Set<Promise<void>>();
    const failures: unknown[] = [];
    const isStopped = () => halt.aborted || failures.length > 0 || this.hasOtherSender || this.#isOutOfOrder;
    let chunks = 0;
    let bytes = 0;
    let isAlone = sendsFirstChunkAlone;
    let isAllSent = true;
    for await (const chunk of content) {
      hash.update(chunk);
      bytes += chunk.length;
      chunks++;
      if (chunks === held.chunks && chunkId(hash, this.#run) !== held.id) return { end: 'mismatch' };
      if (chunks <= held.chunks) continue;
      await pace.wait(chunk.length, halt);
      await window.room();
      isAllSent = !isStopped();
      if (!isAllSent) break;
      const sent = { chunks, id: chunkId(hash, this.#run) };
      this.#sentChunks = Math.max(this.#sentChunks, chunks);
      const answered: Promise<void> = window
        .carry(chunk.length, () => bucket.append(this.#run, sent.id, chunk))
        .then(({ sequence, isRepeat }) => {
          if (isRepeat && (sent.chunks > sentBefore || sequence === 0)) {
            this.hasOtherSender = true;
            return;
          }
          this.#confirm({ ...sent, sequence }, isRepeat);
          transfer.onProgress();
        })
        .catch((error: unknown) => void failures.push(error))
        .finally(() => inFlight.delete(answered));
      inFlight.add(answered);
      if (isAlone) await answered;
      // A short chunk may fit where a full one does not.
      if (chunk.length === CHUNK_BYTES && !isStopped()) {
        transfer.isBackingOff = false;
        isAlone = false;
      }
    }
    if (isAllSent && !isStopped()) onSent();
    await Promise.all(inFlight);
    if (failures.length > 0) throw failures[0];
    if (chunks < held.chunks || this.#isOutOfOrder) return { end: 'mismatch' };
    return isAllSent ? { end: 'complete', chunks, bytes, sha256: hash.digest('hex') } : { end: 'stopped' };
  }

  #confirm(chunk: { chunks: number; id: string; sequence: number }, isRepeat: boolean): void {
    // A cluster that changed its leader can have lost one chunk, and kept the next.
    this.#isOutOfOrder ||= chunk.chunks > this.#confirmed.chunks + 1 && !this.hasOtherSender;
    if (chunk.chunks !== this.#confirmed.chunks + 1) return;
    this.#isOutOfOrder ||= chunk.sequence <= this.#confirmed.sequence;
    this.#confirmed = chunk;
    if (!isRepeat) this.#storedAtMs = performance.now();
  }
}
