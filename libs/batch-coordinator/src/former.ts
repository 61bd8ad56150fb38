export interface Waiting<Feed> {
  readonly feed: Feed;
  readonly submittedAtNs: number;
}

export interface FormerRules {
  readonly maxSize: number;
  readonly maxLatencyNs: number;
  readonly feedCap: number;
}

/** Decides when a batch goes. It holds the waiting items, oldest first, and does no I/O. */
export class BatchFormer<Feed, Item extends Waiting<Feed>> {
  readonly #rules: FormerRules;
  #items: Item[] = [];

  constructor(rules: FormerRules) {
    this.#rules = rules;
  }

  /** Items of different feeds arrive in no order, so each is put in its place. */
  add(item: Item): void {
    this.#items.splice(
      this.#items.findLastIndex((each) => each.submittedAtNs <= item.submittedAtNs) + 1,
      0,
      item,
    );
  }

  /** Returns how many were removed. */
  removeUnless(isWanted: (item: Item) => boolean): number {
    const before = this.#items.length;
    this.#items = this.#items.filter(isWanted);
    return before - this.#items.length;
  }

  /** When the next batch is due: Infinity with nothing waiting, and -Infinity when waiting cannot help. */
  dueAtNs(registered: readonly Feed[]): number {
    const { maxSize, maxLatencyNs, feedCap } = this.#rules;
    const [oldest] = this.#items;
    if (!oldest) return Infinity;
    const isAtCap = (feed: Feed) =>
      this.#items.reduce((count, item) => count + (item.feed === feed ? 1 : 0), 0) >= feedCap;
    return this.#items.length >= maxSize || registered.every(isAtCap)
      ? -Infinity
      : oldest.submittedAtNs + maxLatencyNs;
  }

  take(): Item[] {
    return this.#items.splice(0, this.#rules.maxSize);
  }
}
