import { RECORDER_PRODUCER_ID } from '@flight-companion/fdr-client/internal';
import { latchedKey } from '../flight/latched.js';
import type { Message } from '../flight/messages.js';

/** A follower sees chunks before they are synced. If that sync fails, the recorder writes their records again. */
export class RepeatFilter {
  readonly #lastSeq = new Map<string, number>();
  #repeatsThrough = new Map<string, number>();

  /** The segment just read was given up unfinished. */
  expectRepeats(): void {
    this.#repeatsThrough = new Map(this.#lastSeq);
  }

  isNew({ channel: { producerId, kind }, seq, isRepeat }: Message): boolean {
    // The recorder numbers its own records afresh, and they differ.
    if (producerId === RECORDER_PRODUCER_ID || isRepeat) return true;
    // By kind, since a producer and its proxy each have their own seq.
    const key = latchedKey(producerId, kind);
    if (seq <= (this.#repeatsThrough.get(key) ?? -1)) return false;
    this.#repeatsThrough.delete(key);
    this.#lastSeq.set(key, seq);
    return true;
  }
}

/** Every segment repeats the latched records. A reader gets such a copy only in place of an original that it has not had. */
export class LatchedFilter {
  readonly #lastSeq = new Map<string, number>();

  isNew(message: Message): boolean {
    const { producerId, kind, repeatTimeNs } = message.channel;
    if (repeatTimeNs === undefined) return true;
    const key = latchedKey(producerId, kind);
    const isKnown = message.isRepeat && this.#lastSeq.get(key) === message.seq;
    this.#lastSeq.set(key, message.seq);
    return !isKnown;
  }
}
