import { RECORDER_PRODUCER_ID } from '@flight-companion/fdr-client/internal';
import type { Message } from './messages.js';

/** A follower sees chunks before they are synced. If that sync fails, the recorder writes their records again. */
export class RepeatFilter {
  readonly #lastSeq = new Map<string, number>();
  #repeatsThrough = new Map<string, number>();

  /** The segment just read was given up unfinished. */
  expectRepeats(): void {
    this.#repeatsThrough = new Map(this.#lastSeq);
  }

  isNew({ channel: { producerId }, seq }: Message): boolean {
    // The recorder numbers its own records afresh, and they differ.
    if (producerId === RECORDER_PRODUCER_ID) return true;
    if (seq <= (this.#repeatsThrough.get(producerId) ?? -1)) return false;
    this.#repeatsThrough.delete(producerId);
    this.#lastSeq.set(producerId, seq);
    return true;
  }
}
