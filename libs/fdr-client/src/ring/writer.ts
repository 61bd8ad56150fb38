import * as F from '../ring-format.js';
import { decodeKindEntries, encodeKindEntry } from './kind-table.js';

const { RECORD_HEADER_BYTES, RingDamage } = F;
const HEAD = F.HEAD / 4;
const TAIL = F.TAIL / 4;
const NEXT_SEQ = F.NEXT_SEQ / 8;
const SET_ASIDE = F.SET_ASIDE / 4;
/** Above this, one `memcpy` and the view that it needs cost less than a loop. */
const MAX_LOOP_WORDS = 512;

/**
 * The producer's side of a ring, over memory that the recorder can see. One thread uses it.
 * The bytes from tail to head are always whole records, wherever the producer is killed.
 */
export class RingWriter {
  readonly #bytes: Buffer;
  readonly #ints: Int32Array;
  readonly #doubles: Float64Array;
  readonly #data: Int32Array;
  readonly #capacity: number;
  readonly #overwrites: boolean;
  readonly #kinds = new Map<string, number>();
  #kindsLength: number;
  #head: number;
  #tail: number;
  /** The next seq. In a typed array, so that counting past 2^31 allocates nothing. */
  readonly #seq = new Float64Array(1);

  /** Carries on from whatever an earlier process left in `memory`. Throws `RingDamage` if that is not sound. */
  constructor(memory: ArrayBufferLike, identity: F.RingIdentity) {
    this.#bytes = Buffer.from(memory, 0, F.DATA_OFFSET);
    this.#ints = new Int32Array(memory, 0, F.CURSORS_END / 4);
    this.#doubles = new Float64Array(memory, 0, F.CURSORS_END / 8);
    this.#data = new Int32Array(memory, F.DATA_OFFSET, identity.capacity / 4);
    this.#capacity = identity.capacity;
    this.#overwrites = identity.overflow === 'drop_oldest';
    this.#head = Atomics.load(this.#ints, HEAD);
    this.#tail = Atomics.load(this.#ints, TAIL);
    this.#kindsLength = Atomics.load(this.#ints, F.KINDS_LENGTH / 4);
    this.#loadKinds();
    this.#seq[0] = this.#doubles[NEXT_SEQ] = this.#findNextSeq();
    this.setBlockedSince(0);
    this.#ints[F.CLOSED / 4] = 0;
  }

  get nextSeq(): number {
    return this.#seq[0] ?? 0;
  }

  get kindsLength(): number {
    return this.#kindsLength;
  }

  /** Records that the recorder has not yet made durable or counted as lost. */
  get unsynced(): number {
    return Math.max(0, this.nextSeq - (this.#doubles[F.RELEASED_SEQ / 8] ?? 0));
  }

  /** When a recorder last said that it is recording this ring, on this process's clock. */
  get heartbeatNs(): number {
    return this.#doubles[F.HEARTBEAT / 8] ?? 0;
  }

  get isSetAside(): boolean {
    return this.#ints[SET_ASIDE] !== 0;
  }

  /** The index of the kind that `text` describes, or undefined when the table is full. Allocates. */
  declareKind(text: string): number | undefined {
    const known = this.#kinds.get(text);
    if (known !== undefined) return known;
    const entry = encodeKindEntry(text);
    if (this.#kindsLength + entry.length > F.KINDS_BYTES) return undefined;
    entry.copy(this.#bytes, F.KINDS_OFFSET + this.#kindsLength);
    this.#kindsLength += entry.length;
    // An atomic store releases the plain stores before it, so the entry is whole before its length shows.
    Atomics.store(this.#ints, F.KINDS_LENGTH / 4, this.#kindsLength);
    this.#kinds.set(text, this.#kinds.size);
    return this.#kinds.size - 1;
  }

  /**
   * Copies in the record that starts at `record[0]` and gives it the next seq.
   * Returns false, with nothing changed, when there is no room. Allocates nothing up to 2 KiB.
   */
  append(record: Int32Array): boolean {
    const size = ((record[0] ?? 0) + 7) & ~7;
    const head = this.#head;
    if (((head - this.#tail) | 0) + size > this.#capacity && !this.#makeRoom(size)) return false;

    const seq = this.#seq[0] ?? 0;
    seqDouble[0] = seq;
    record[2] = seqWords[0] ?? 0;
    record[3] = seqWords[1] ?? 0;
    const data = this.#data;
    const mask = data.length - 1;
    const start = (head >> 2) & mask;
    const count = size >> 2;
    if (count === record.length && start + count <= data.length) data.set(record, start);
    else if (count > MAX_LOOP_WORDS) this.#copyLarge(record, start, count);
    else for (let word = 0; word < count; word++) data[(start + word) & mask] = record[word] ?? 0;

    this.#seq[0] = this.#doubles[NEXT_SEQ] = seq + 1;
    this.#head = (head + size) | 0;
    // This store releases every plain store above: a reader that sees the new head sees the whole record.
    Atomics.store(this.#ints, HEAD, this.#head);
    return true;
  }

  /** Gives a seq to a record that is lost, so that the recorder finds the gap. */
  drop(): void {
    // The recorder takes every seq below DROPPED_THROUGH that it has not met as lost. So the last head
    // must show first, and on arm64 a plain store could pass it.
    this.#fence();
    const next = this.nextSeq + 1;
    this.#seq[0] = this.#doubles[NEXT_SEQ] = next;
    this.#fence();
    this.#doubles[F.DROPPED_THROUGH / 8] = next;
  }

  refuse(reason: string): void {
    this.#bytes.fill(0, F.REFUSAL_TEXT, F.REFUSAL_TEXT + F.REFUSAL_TEXT_BYTES);
    this.#bytes.write(reason, F.REFUSAL_TEXT, F.REFUSAL_TEXT_BYTES);
    this.#fence();
    this.#doubles[F.REFUSED / 8] = (this.#doubles[F.REFUSED / 8] ?? 0) + 1;
  }

  /** Tells the recorder that the silence from here on is meant. */
  markClosed(): void {
    // Atomic, so that it shows only after the last record's head.
    Atomics.store(this.#ints, F.CLOSED / 4, 1);
  }

  /** 0 means that the producer is not waiting. */
  setBlockedSince(monotonicNs: number): void {
    this.#doubles[F.BLOCKED_SINCE / 8] = monotonicNs;
  }

  #makeRoom(size: number): boolean {
    const tail = this.#overwrites ? this.#tailAfterEvicting(size) : this.#releasedTail();
    if (tail !== this.#tail) {
      this.#tail = tail;
      // The reader checks the tail after copying, to learn what was overwritten meanwhile. So the new tail
      // must show before any overwriting does. A later plain store can pass an atomic store, but not the
      // atomic load that follows it.
      Atomics.store(this.#ints, TAIL, tail);
      Atomics.load(this.#ints, TAIL);
    }
    return ((this.#head - tail) | 0) + size <= this.#capacity;
  }

  /** Frees a little more than is needed, so that most appends skip this. */
  #tailAfterEvicting(size: number): number {
    const mayStay = this.#capacity - size - Math.min(this.#capacity >> 6, 512);
    const mask = this.#data.length - 1;
    let tail = this.#tail;
    for (let used = (this.#head - tail) | 0; used > mayStay;) {
      const oldest = ((this.#data[(tail >> 2) & mask] ?? 0) + 7) & ~7;
      // Someone else wrote over the ring. Starting afresh shows as a gap in seq, which is counted.
      if (oldest < RECORD_HEADER_BYTES || oldest > used) return this.#head;
      tail = (tail + oldest) | 0;
      used -= oldest;
    }
    return tail;
  }

  #releasedTail(): number {
    // The recorder has synced what it releases, so it read those bytes long before this load sees the cursor.
    const released = Atomics.load(this.#ints, F.RELEASED / 4);
    const freed = (released - this.#tail) | 0;
    return freed > 0 && freed <= ((this.#head - this.#tail) | 0) && freed % 8 === 0 ? released : this.#tail;
  }

  #copyLarge(record: Int32Array, start: number, count: number): void {
    const first = Math.min(count, this.#data.length - start);
    this.#data.set(record.subarray(0, first), start);
    if (first < count) this.#data.set(record.subarray(first, count), 0);
  }

  /** An atomic store followed by an atomic load keeps plain accesses on their own sides, on arm64 too. */
  #fence(): void {
    Atomics.store(this.#ints, F.FENCE / 4, 0);
    Atomics.load(this.#ints, F.FENCE / 4);
  }

  #loadKinds(): void {
    if (this.#kindsLength < 0 || this.#kindsLength > F.KINDS_BYTES)
      throw new RingDamage('bad table of kinds');
    for (const text of decodeKindEntries(
      this.#bytes.subarray(F.KINDS_OFFSET, F.KINDS_OFFSET + this.#kindsLength),
    )) {
      if (text === undefined || this.#kinds.has(text)) throw new RingDamage('bad table of kinds');
      this.#kinds.set(text, this.#kinds.size);
    }
  }

  /** NEXT_SEQ is one ahead if the last process died inside `append`, so the records themselves decide. */
  #findNextSeq(): number {
    const mask = this.#data.length - 1;
    let used = (this.#head - this.#tail) | 0;
    if (used < 0 || used > this.#capacity || (this.#head | this.#tail) & 7)
      throw new RingDamage('bad cursors');
    let afterLast = 0;
    for (let word = this.#tail >> 2; used > 0;) {
      const size = F.padded(this.#data[word & mask] ?? 0);
      seqWords[0] = this.#data[(word + 2) & mask] ?? 0;
      seqWords[1] = this.#data[(word + 3) & mask] ?? 0;
      const seq = seqDouble[0] ?? 0;
      if (size < RECORD_HEADER_BYTES || size > used || !(seq >= afterLast))
        throw new RingDamage('bad record');
      afterLast = seq + 1;
      word += size >> 2;
      used -= size;
    }
    const next = Math.max(
      afterLast,
      this.#doubles[F.DROPPED_THROUGH / 8] ?? 0,
      this.#doubles[F.RELEASED_SEQ / 8] ?? 0,
    );
    if (!F.isCount(next) || this.isSetAside) throw new RingDamage('bad counters');
    return next;
  }
}

const seqDouble = new Float64Array(1);
const seqWords = new Int32Array(seqDouble.buffer);
