const MAX_UNSTORED_BYTES = 8 * 1024 * 1024;
/** A dead worker's pipe is read to its end whatever the credit, and this much is allowed for that. */
const HARD_LIMIT_BYTES = 3 * MAX_UNSTORED_BYTES;

/** One run's steps and episodes that are not yet stored. It starves at the limit, and resumes at half of it. */
export class Credits {
  isStarved = false;
  /** While the database does not work, the worker never waits, and what is beyond the limit is dropped. */
  isUnlimited = false;
  readonly #window: number;
  readonly #onEdge: (isStarved: boolean) => void;
  #items = 0;
  #bytes = 0;
  #sentByProcess = 0;
  #announced = 0;

  constructor(window: number, onEdge: (isStarved: boolean) => void) {
    this.#window = window;
    this.#onEdge = onEdge;
  }

  get isOverHardLimit(): boolean {
    return this.#bytes > HARD_LIMIT_BYTES;
  }

  get isSpent(): boolean {
    return this.#items >= this.#window || this.#bytes >= MAX_UNSTORED_BYTES;
  }

  setUnlimited(isUnlimited: boolean): void {
    this.isUnlimited = isUnlimited;
    if (isUnlimited && this.isStarved) {
      this.isStarved = false;
      this.#onEdge(false);
    }
  }

  /** Each process counts from zero. Returns its first limit. */
  beginProcess(): number {
    this.#sentByProcess = 0;
    this.#announced = this.#limit();
    return this.#announced;
  }

  /** A rejected or dropped item has no bytes, and its credit comes straight back. */
  spend(bytes: number | undefined): void {
    this.#sentByProcess++;
    if (bytes === undefined) return;
    this.#items++;
    this.#bytes += bytes;
    if (!this.isStarved && !this.isUnlimited && this.isSpent) {
      this.isStarved = true;
      this.#onEdge(true);
    }
  }

  onStored(items: number, bytes: number): void {
    this.#items -= items;
    this.#bytes -= bytes;
    if (this.isStarved && this.#items <= this.#window / 2 && this.#bytes <= MAX_UNSTORED_BYTES / 2) {
      this.isStarved = false;
      this.#onEdge(false);
    }
  }

  /** A new limit for the worker, once enough credit has come back to be worth a message. */
  takeGrant(): number | undefined {
    const limit = this.#limit();
    const isWorthAnnouncing = limit - this.#announced >= this.#window / 4;
    if (!isWorthAnnouncing) return undefined;
    this.#announced = limit;
    return limit;
  }

  #limit(): number {
    return Math.max(0, this.#sentByProcess - (this.isUnlimited ? 0 : this.#items) + this.#window);
  }
}
