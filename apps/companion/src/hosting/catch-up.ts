import type { BatchFeed } from '@flight-companion/batch-coordinator';
import type { InferOptions } from '@flight-companion/contracts';

export type Feed = Pick<BatchFeed, 'submit'>;

/**
 * A feed whose thread was blocked while its processor loaded. A timer that fell due meanwhile fires right after the
 * first call, and its call would be refused at the cap on items in flight. So until the feed has caught up, or has
 * shown that it cannot, one call may wait for the one before it.
 */
export class CatchingUpFeed implements Feed {
  readonly #feed: BatchFeed;
  readonly #cap: number;
  #phase: 'unused' | 'first_turn' | 'behind' | 'holding' | 'over' = 'unused';
  #previous: Promise<unknown> = Promise.resolve();

  constructor(feed: BatchFeed, cap: number) {
    this.#feed = feed;
    this.#cap = cap;
  }

  submit(input: unknown, options?: InferOptions): Promise<unknown> {
    if (this.#phase === 'unused') {
      this.#phase = 'first_turn';
      setImmediate(() => {
        if (this.#phase === 'first_turn') this.#phase = 'behind';
      });
      this.#previous = this.#feed.submit(input, options);
      return this.#previous;
    }
    const held = this.#phase === 'behind' && this.#feed.inFlight >= this.#cap && copyOf(input);
    if (!held) {
      this.#phase = 'over';
      return this.#feed.submit(input, options);
    }
    this.#phase = 'holding';
    const submit = () => {
      if (this.#phase === 'holding') this.#phase = 'behind';
      return this.#feed.submit(held.input, options?.signal && { signal: options.signal });
    };
    this.#previous = this.#previous.then(submit, submit);
    return this.#previous;
  }
}

/** The caller may fill its frame again before the call has its turn. Undefined for what only a transfer can pass. */
function copyOf(input: unknown): { input: unknown } | undefined {
  try {
    return { input: structuredClone(input) };
  } catch {
    return undefined;
  }
}
