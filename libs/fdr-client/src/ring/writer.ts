// The global of this name is a getter, which would cost each publish a call.
import process from 'node:process';
import { systemClock } from '@flight-companion/contracts';
import { PackTarget } from '../codec/pack-target.js';
import * as F from '../ring-format.js';
import { decodeKindEntries, encodeKindEntry } from './kind-table.js';
import { RecordBoundaries } from './record-boundaries.js';
import type { Waker } from './waker.js';

const { RECORD_HEADER_BYTES, RingDamage } = F;
const HEAD = F.HEAD / 4;
const TAIL = F.TAIL / 4;
const NEXT_SEQ = F.NEXT_SEQ / 8;
const SET_ASIDE = F.SET_ASIDE / 4;
/** Above this, one `memcpy` and the view that it needs cost less than a loop. */
const MAX_LOOP_WORDS = 128;
/** `drop_oldest` frees up to this much more than it needs, or a 64th of a small ring, so that most records find room. */
const MAX_EXTRA_EVICTION_BYTES = 16 * 1024;
/** The recorder is woken when this share of the ring waits for it, so that a burst does not overrun the ring while it sleeps. */
const WAKE_AT_FILL = 1 / 8;
/** The recorder beats once a second. */
const MAX_HEARTBEAT_AGE_NS = 3e9;

/**
 * The producer's side of a ring, over memory that the recorder can see. One thread uses it.
 * The bytes from tail to head are always whole records, wherever the producer is killed.
 * Its `declare` fields never hold undefined, so V8 takes them as constants in each kind's compiled code.
 */
export class RingWriter {
  readonly #bytes: Buffer;
  declare private readonly ints: Int32Array;
  declare private readonly doubles: Float64Array;
  declare private readonly data: Int32Array;
  declare private readonly dataDoubles: Float64Array;
  declare private readonly dataLongs: BigUint64Array;
  declare private readonly capacity: number;
  readonly #overwrites: boolean;
  declare private readonly waker: Waker;
  readonly #extraEvictionBytes: number;
  readonly #boundaries: RecordBoundaries;
  readonly #kinds = new Map<string, number>();
  #kindsLength: number;
  #head = 0;
  #tail = 0;
  #room = 0;
  /** The next seq. In a typed array, so that counting past 2^31 allocates nothing. */
  readonly #seq = new Float64Array(1);
  /** The records' memory. Only the `room` bytes from `start` may be written. */
  declare readonly target: PackTarget;
  readonly maxRecordBytes: number;

  /** Carries on from whatever an earlier process left in `memory`. Throws `RingDamage` if that is not sound. */
  constructor(memory: ArrayBuffer, identity: F.RingIdentity, waker: Waker) {
    const { capacity } = identity;
    this.#bytes = Buffer.from(memory, 0, F.DATA_OFFSET);
    this.ints = new Int32Array(memory, 0, F.CURSORS_END / 4);
    this.doubles = new Float64Array(memory, 0, F.CURSORS_END / 8);
    this.data = new Int32Array(memory, F.DATA_OFFSET, capacity / 4);
    this.dataDoubles = new Float64Array(memory, F.DATA_OFFSET, capacity / 8);
    this.dataLongs = new BigUint64Array(memory, F.DATA_OFFSET, capacity / 8);
    this.target = new PackTarget(memory, F.DATA_OFFSET, capacity);
    this.capacity = capacity;
    this.maxRecordBytes = F.maxRecordBytes(capacity);
    this.#overwrites = identity.overflow === 'drop_oldest';
    this.waker = waker;
    this.#extraEvictionBytes = Math.min(capacity >> 6, MAX_EXTRA_EVICTION_BYTES);
    this.#boundaries = new RecordBoundaries(capacity, this.#extraEvictionBytes / 4);
    this.#head = Atomics.load(this.ints, HEAD);
    this.#tail = Atomics.load(this.ints, TAIL);
    this.#kindsLength = Atomics.load(this.ints, F.KINDS_LENGTH / 4);
    this.#loadKinds();
    this.#setNextSeq(this.#findNextSeq());
    this.setBlockedSince(0);
    this.ints[F.CLOSED / 4] = 0;
    // The first time tells the recorder that this producer wakes it.
    waker.wake(systemClock.monotonicNs());
  }

  /** Where in `target` the next record goes. */
  get start(): number {
    return this.#head & (this.capacity - 1);
  }

  /**
   * How many bytes a record that is packed in place may take. The recorder reads none of them before `commit`.
   * It runs out before every wrap, eviction and look at the fill, which `append` does. It is 0 while the ring is full.
   */
  get room(): number {
    return this.#room;
  }

  get nextSeq(): number {
    return this.#seq[0] ?? 0;
  }

  get kindsLength(): number {
    return this.#kindsLength;
  }

  /** Records that the recorder has not yet made durable or counted as lost. */
  get unsynced(): number {
    return Math.max(0, this.nextSeq - (this.doubles[F.RELEASED_SEQ / 8] ?? 0));
  }

  /** Whether a recorder has lately said that it is recording this ring. */
  get hasHeartbeat(): boolean {
    return systemClock.monotonicNs() - (this.doubles[F.HEARTBEAT / 8] ?? 0) < MAX_HEARTBEAT_AGE_NS;
  }

  get isSetAside(): boolean {
    return this.ints[SET_ASIDE] !== 0;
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
    Atomics.store(this.ints, F.KINDS_LENGTH / 4, this.#kindsLength);
    this.#kinds.set(text, this.#kinds.size);
    return this.#kinds.size - 1;
  }

  /** Publishes the payload that has been packed in place, after room for its header. Allocates nothing. */
  commit(length: number, kindAndEncoding: number, isUrgent: boolean): void {
    const data = this.data;
    const word = this.start >> 2;
    const size = (length + 7) & ~7;
    data[word] = length;
    data[word + 1] = kindAndEncoding;
    this.dataDoubles[(word >> 1) + 1] = this.#seq[0] ?? 0;
    this.dataLongs[(word >> 1) + 2] = process.hrtime.bigint();
    this.#room -= size;
    this.#advance(size);
    if (isUrgent) this.waker.wake((data[word + 5] ?? 0) * 2 ** 32 + ((data[word + 4] ?? 0) >>> 0));
  }

  /**
   * Copies in the record that starts at `record[0]` and gives it the next seq.
   * Returns false, with nothing changed, when there is no room.
   */
  append(record: Int32Array, isUrgent: boolean): boolean {
    const size = F.padded(record[0] ?? 0);
    const hasRoom = this.#freeBytes() >= size || this.#makeRoom(size);
    this.#room = 0;
    if (hasRoom) {
      seqDouble[0] = this.nextSeq;
      record[2] = seqWords[0] ?? 0;
      record[3] = seqWords[1] ?? 0;
      this.#copyIn(record, size >> 2);
      this.#advance(size);
      if (this.#overwrites) this.#boundaries.add(this.#head);
      this.#room = Math.min(
        this.#freeBytes(),
        this.capacity - this.start,
        (this.capacity * WAKE_AT_FILL) >> 1,
        MAX_EXTRA_EVICTION_BYTES >> 1,
      );
    }
    const waitingBytes = (this.#head - (this.ints[F.RELEASED / 4] ?? 0)) >>> 0;
    const isFilling = waitingBytes >= this.capacity * WAKE_AT_FILL && this.hasHeartbeat;
    if (isUrgent || isFilling) this.waker.wake(systemClock.monotonicNs());
    return hasRoom;
  }

  /** Nothing more is packed in place, until the next `append`. */
  giveUpRoom(): void {
    this.#room = 0;
  }

  /** Gives a seq to a record that is lost, so that the recorder finds the gap. */
  drop(): void {
    // The recorder takes every seq below DROPPED_THROUGH that it has not met as lost. So the last head
    // must show first, and on arm64 a plain store could pass it.
    this.#fence();
    const next = this.nextSeq + 1;
    this.#setNextSeq(next);
    this.#fence();
    this.doubles[F.DROPPED_THROUGH / 8] = next;
  }

  refuse(reason: string): void {
    this.#bytes.fill(0, F.REFUSAL_TEXT, F.REFUSAL_TEXT + F.REFUSAL_TEXT_BYTES);
    this.#bytes.write(reason, F.REFUSAL_TEXT, F.REFUSAL_TEXT_BYTES);
    this.#fence();
    this.doubles[F.REFUSED / 8] = (this.doubles[F.REFUSED / 8] ?? 0) + 1;
  }

  /** Tells the recorder that the silence from here on is meant. */
  markClosed(): void {
    // Atomic, so that it shows only after the last record's head.
    Atomics.store(this.ints, F.CLOSED / 4, 1);
  }

  /** 0 means that the producer is not waiting. */
  setBlockedSince(monotonicNs: number): void {
    this.doubles[F.BLOCKED_SINCE / 8] = monotonicNs;
  }

  #advance(size: number): void {
    this.#setNextSeq(this.nextSeq + 1);
    this.#head = (this.#head + size) | 0;
    // It releases every store before it: a reader that sees the new head sees the whole record.
    Atomics.store(this.ints, HEAD, this.#head);
  }

  #setNextSeq(seq: number): void {
    this.#seq[0] = seq;
    this.doubles[NEXT_SEQ] = seq;
  }

  #freeBytes(): number {
    return this.capacity - ((this.#head - this.#tail) | 0);
  }

  #makeRoom(size: number): boolean {
    const tail = this.#overwrites ? this.#tailAfterEvicting(size) : this.#releasedTail();
    if (tail !== this.#tail) {
      this.#tail = tail;
      // The reader checks the tail after copying, to learn what was overwritten meanwhile. So the new tail
      // must show before any overwriting does. A later plain store can pass an atomic store, but not the
      // atomic load that follows it.
      Atomics.store(this.ints, TAIL, tail);
      Atomics.load(this.ints, TAIL);
    }
    return this.#freeBytes() >= size;
  }

  #tailAfterEvicting(size: number): number {
    const mayStay = this.capacity - size - this.#extraEvictionBytes;
    const mask = this.data.length - 1;
    let tail = this.#boundaries.takeLast(this.#tail, (this.#head - mayStay) | 0);
    if (((this.#head - tail) | 0) + size <= this.capacity) return tail;
    for (let used = (this.#head - tail) | 0; used > mayStay;) {
      const oldest = ((this.data[(tail >> 2) & mask] ?? 0) + 7) & ~7;
      // Someone else wrote over the ring. Starting afresh shows as a gap in seq, which is counted.
      if (oldest < RECORD_HEADER_BYTES || oldest > used) return this.#head;
      tail = (tail + oldest) | 0;
      used -= oldest;
    }
    return tail;
  }

  #releasedTail(): number {
    // The recorder has synced what it releases, so it read those bytes long before this load sees the cursor.
    const released = Atomics.load(this.ints, F.RELEASED / 4);
    const freed = (released - this.#tail) | 0;
    return freed > 0 && freed <= ((this.#head - this.#tail) | 0) && freed % 8 === 0 ? released : this.#tail;
  }

  #copyIn(record: Int32Array, words: number): void {
    const data = this.data;
    const start = this.start >> 2;
    if (words <= MAX_LOOP_WORDS) {
      for (let word = 0; word < words; word++) data[(start + word) & (data.length - 1)] = record[word] ?? 0;
      return;
    }
    const first = Math.min(words, data.length - start);
    data.set(record.subarray(0, first), start);
    if (first < words) data.set(record.subarray(first, words), 0);
  }

  /** An atomic store followed by an atomic load keeps plain accesses on their own sides, on arm64 too. */
  #fence(): void {
    Atomics.store(this.ints, F.FENCE / 4, 0);
    Atomics.load(this.ints, F.FENCE / 4);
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
    const mask = this.data.length - 1;
    let used = (this.#head - this.#tail) | 0;
    if (used < 0 || used > this.capacity || (this.#head | this.#tail) & 7)
      throw new RingDamage('bad cursors');
    let afterLast = 0;
    for (let word = this.#tail >> 2; used > 0;) {
      const size = F.padded(this.data[word & mask] ?? 0);
      seqWords[0] = this.data[(word + 2) & mask] ?? 0;
      seqWords[1] = this.data[(word + 3) & mask] ?? 0;
      const seq = seqDouble[0] ?? 0;
      if (size < RECORD_HEADER_BYTES || size > used || !(seq >= afterLast))
        throw new RingDamage('bad record');
      afterLast = seq + 1;
      word += size >> 2;
      used -= size;
    }
    const next = Math.max(
      afterLast,
      this.doubles[F.DROPPED_THROUGH / 8] ?? 0,
      this.doubles[F.RELEASED_SEQ / 8] ?? 0,
    );
    if (!F.isCount(next) || this.isSetAside) throw new RingDamage('bad counters');
    return next;
  }
}

const seqDouble = new Float64Array(1);
const seqWords = new Int32Array(seqDouble.buffer);
