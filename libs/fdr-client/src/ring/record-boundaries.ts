/**
 * Some of the cursors at which a ring's records start, oldest first. Eviction jumps between them, because
 * reading each old record's length would miss the cache for every record. Any of them may be left out.
 */
export class RecordBoundaries {
  readonly #cursors: Int32Array;
  readonly #minGap: number;
  #first = 0;
  #count = 0;

  constructor(capacity: number, minGap: number) {
    this.#cursors = new Int32Array(capacity / minGap + 1);
    this.#minGap = minGap;
  }

  add(cursor: number): void {
    const count = this.#count;
    if (count === this.#cursors.length) return;
    if (count > 0 && ((cursor - this.#at(count - 1)) | 0) < this.#minGap) return;
    this.#cursors[(this.#first + count) % this.#cursors.length] = cursor;
    this.#count++;
  }

  /** The last one from `from` up to `through`, or else `from`. Forgets it and all before it. */
  takeLast(from: number, through: number): number {
    let last = from;
    for (; this.#count > 0 && ((through - this.#at(0)) | 0) >= 0; this.#count--) {
      if (((this.#at(0) - from) | 0) > 0) last = this.#at(0);
      this.#first = (this.#first + 1) % this.#cursors.length;
    }
    return last;
  }

  #at(index: number): number {
    return this.#cursors[(this.#first + index) % this.#cursors.length] ?? 0;
  }
}
