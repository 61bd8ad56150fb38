import { isUtf8 } from 'node:buffer';
import type { ByteWriter } from '../codec/byte-writer.js';
import { MAX_DECODED_BYTES } from '../codec/json-size.js';
import * as F from '../ring-format.js';
import { parseKind, type DescribedKind } from './described-kind.js';
import type { RingCursors, RingFile } from './file.js';
import { decodeKindEntries } from './kind-table.js';

const { RECORD_HEADER_BYTES, RECORD_SEQ, RECORD_TIME } = F;
const MAX_WINDOW_BYTES = 2 * F.MAX_RECORD_BYTES;
/** One read of a header that is changing can mix old and new. Damage is what stays wrong this many times. */
const MAX_FAILED_READS = 3;

/**
 * The recorder's side of a ring. `fill` copies what is new into a private window; `peek` and `advance` walk it.
 * Loss is never signalled by the producer: it shows as `seq` running ahead of `nextSeq`.
 */
export class RingReader {
  readonly file: RingFile;
  /** The seq that the next record should have. The caller raises it through `advance` and `skipTo`. */
  nextSeq: number;
  /** The cursors that the last `fill` began with. */
  cursors: RingCursors;
  /** Set when records had to be passed over. The caller reports and clears it. */
  damage: string | undefined;
  /** Set with `damage` when the header no longer says how many those were. The caller clears it. */
  hasUncountedLoss = false;
  /** The producer overwrote all that the last `fill` copied, so the ring is full whatever the backlog says. */
  wasOutrun = false;

  #window = Buffer.alloc(0);
  readonly #input = { view: new DataView<ArrayBufferLike>(this.#window.buffer), at: 0, end: 0 };
  #windowStart: number;
  #at = 0;
  #end = 0;
  #head: number;
  #seqCeiling = 0;
  #lostThrough = 0;
  /** Records below `nextSeq` are expected, because reading started again from the tail. */
  #isCatchingUp = true;
  #failedReads = 0;
  #kinds: (DescribedKind | undefined)[] = [];
  #kindsLength = 0;

  /** Starts after `nextSeq - 1`, or after what was last released. */
  constructor(file: RingFile, nextSeq?: number) {
    this.file = file;
    this.cursors = file.cursors();
    this.nextSeq = nextSeq ?? this.cursors.releasedSeq;
    this.#head = this.cursors.tail;
    this.#windowStart = this.#head;
    this.#lostThrough = this.cursors.releasedSeq;
    if (this.cursors.kindsLength === 0) this.#checkUnused();
  }

  /** The byte cursor of the next record. */
  get position(): number {
    return (this.#windowStart + this.#at) | 0;
  }

  /** Bytes that were in the ring at the last `fill` and are not yet walked. */
  get backlogBytes(): number {
    return (this.#head - this.position) | 0;
  }

  /** The last `fill` met cursors that made no sense, and the next will try again. */
  get isRetrying(): boolean {
    return this.#failedReads > 0;
  }

  /** Once the backlog is walked, every seq below this that has not been met is lost. */
  get lostThrough(): number {
    return this.backlogBytes === 0 ? this.#lostThrough : 0;
  }

  /** The window still has a whole record, so a reader that takes a little at a time need not copy it again. */
  get hasWholeRecord(): boolean {
    const left = this.#end - this.#at;
    return left >= RECORD_HEADER_BYTES && this.#input.view.getUint32(this.#at, true) <= left;
  }

  /** The kinds that the ring described at the last `fill` that found records. */
  get kinds(): readonly (DescribedKind | undefined)[] {
    return this.#kinds;
  }

  /** Copies new records into the window. Throws `RingDamage` when the ring cannot be read any more. */
  fill(): void {
    const { capacity, overflow } = this.file.identity;
    const previous = this.cursors;
    this.wasOutrun = false;
    this.#moveWindow(this.position);
    const first = this.file.cursors();
    this.cursors = first;
    // The producer may have gone round 2^32 bytes, which would make the old position look valid.
    const isLapped =
      overflow === 'drop_oldest' && first.nextSeq - previous.nextSeq > capacity / RECORD_HEADER_BYTES;
    if (!isLapped && first.head === this.#windowStart && first.droppedThrough <= this.nextSeq) {
      this.#head = first.head;
      this.#checkHead(previous);
      return;
    }

    // Read after `first`, this head covers every record that was published before the drops in `first`.
    const { head, tail, nextSeq } = this.file.cursors();
    const used = (head - tail) | 0;
    if (used < 0 || used > capacity || Math.max(first.droppedThrough, this.nextSeq) > nextSeq) {
      this.#failedReads++;
      if (this.#failedReads >= MAX_FAILED_READS) throw new F.RingDamage('its cursors contradict each other');
      return;
    }
    this.#failedReads = 0;
    this.#head = head;
    this.#lostThrough = Math.max(this.#lostThrough, first.droppedThrough);
    if (isLapped || (this.#windowStart - tail) >>> 0 > used) this.#restartAt(tail);
    this.#copyWindow(Math.min((head - this.#windowStart) | 0, MAX_WINDOW_BYTES));
  }

  /** Whether a whole record is next in the window. The getters below describe it. */
  peek(): boolean {
    const { view } = this.#input;
    for (;;) {
      const at = this.#at;
      const left = this.#end - at;
      if (left === 0) return false;
      const length = left < RECORD_HEADER_BYTES ? RECORD_HEADER_BYTES : view.getUint32(at, true);
      const isFramed =
        length >= RECORD_HEADER_BYTES && length <= F.MAX_RECORD_BYTES && length <= this.backlogBytes;
      if (!isFramed) return this.#passOver('a record has an impossible length');
      if (length > left) return false;
      const seq = view.getFloat64(at + RECORD_SEQ, true);
      if (seq >= this.nextSeq && seq < this.#seqCeiling && Math.floor(seq) === seq) {
        this.#isCatchingUp = false;
        return true;
      }
      if (!(this.#isCatchingUp && seq < this.nextSeq)) return this.#passOver('a record is out of sequence');
      this.#at = at + F.padded(length);
    }
  }

  get seq(): number {
    return this.#input.view.getFloat64(this.#at + RECORD_SEQ, true);
  }

  /** The halves of the record's monotonic time, which a double cannot hold exactly after 104 days. */
  get timeLow(): number {
    return this.#input.view.getUint32(this.#at + RECORD_TIME, true);
  }

  get timeHigh(): number {
    return this.#input.view.getUint32(this.#at + RECORD_TIME + 4, true);
  }

  get kind(): DescribedKind | undefined {
    return this.#kinds[this.#input.view.getUint16(this.#at + F.RECORD_KIND, true)];
  }

  /** On the ring's own clock. Undefined for a record that was published without one. */
  get capturedNs(): bigint | undefined {
    const { view } = this.#input;
    const at = this.#at;
    const length = view.getUint32(at, true) - F.CAPTURED_TIME_BYTES;
    return view.getUint16(at + F.RECORD_ENCODING, true) & F.HAS_CAPTURED_TIME && length >= RECORD_HEADER_BYTES
      ? view.getBigUint64(at + length, true)
      : undefined;
  }

  /** Appends the payload as one line of JSON. Throws, with `out` in mid-value, when the bytes are not sound. */
  writePayload(kind: DescribedKind, out: ByteWriter): void {
    const input = this.#input;
    input.at = this.#at + RECORD_HEADER_BYTES;
    input.end = this.#at + input.view.getUint32(this.#at, true);
    const flags = input.view.getUint16(this.#at + F.RECORD_ENCODING, true);
    const encoding = flags & ~F.HAS_CAPTURED_TIME;
    if (flags !== encoding) input.end -= F.CAPTURED_TIME_BYTES;
    if (encoding === F.PACKED && kind.unpack) {
      out.limit = out.length + MAX_DECODED_BYTES;
      try {
        kind.unpack(input, out);
      } finally {
        out.limit = Infinity;
      }
      if (input.at !== input.end) throw new RangeError('the record is longer than its layout');
      return;
    }
    const text = this.#window.subarray(input.at, input.end);
    if (encoding !== F.JSON_TEXT || !isUtf8(text) || text.includes(0x0a) || text.includes(0x0d)) {
      throw new RangeError('the record is not one line of JSON');
    }
    JSON.parse(text.toString());
    out.append(text);
  }

  /** Moves past the peeked record. If it was not recorded, `nextSeq` stays and it counts as lost. */
  advance(wasRecorded: boolean): void {
    const after = this.seq + 1;
    if (wasRecorded) this.nextSeq = after;
    else this.#lostThrough = Math.max(this.#lostThrough, after);
    this.#at += F.padded(this.#input.view.getUint32(this.#at, true));
  }

  /** Notes that everything below `seq` has been counted as dropped. */
  skipTo(seq: number): void {
    this.nextSeq = seq;
  }

  lastRefusal(): string {
    const text = Buffer.alloc(F.REFUSAL_TEXT_BYTES);
    try {
      this.file.read(text, 0, text.length, F.REFUSAL_TEXT);
    } catch {
      // The next fill reports the truncation.
    }
    return F.textAt(text, 0, text.length);
  }

  /** A producer describes a kind before it writes any record, so a ring that has bytes and no kind has lost its cursors. */
  #checkUnused(): void {
    const start = Buffer.alloc(RECORD_HEADER_BYTES);
    this.file.readData(start, 0, start.length);
    if (start.every((byte) => byte === 0) || this.file.cursors().kindsLength > 0) return;
    this.damage = 'the cursors were erased';
    this.hasUncountedLoss = true;
  }

  /** Call it when all up to the head has been read. `earlier` was read before that head. */
  #checkHead(earlier: RingCursors): void {
    // A producer counts a record just before it moves the head, and may have died in between.
    const publishedThrough = Math.min(earlier.nextSeq, this.cursors.nextSeq) - (earlier.isClosed ? 0 : 1);
    if (publishedThrough <= Math.max(this.nextSeq, this.#lostThrough)) return;
    this.damage = 'the head was set back';
    this.#lostThrough = publishedThrough;
    this.hasUncountedLoss ||= !earlier.isClosed;
  }

  #moveWindow(start: number): void {
    this.#windowStart = start;
    this.#end = 0;
    this.#at = 0;
  }

  #restartAt(cursor: number): void {
    this.#moveWindow(cursor);
    this.#isCatchingUp = true;
  }

  #copyWindow(length: number): void {
    if (this.#window.length < length) {
      this.#window = Buffer.allocUnsafeSlow(Math.min(MAX_WINDOW_BYTES, Math.max(4096, length * 2)));
      this.#input.view = new DataView(this.#window.buffer);
    }
    this.file.readData(this.#window, this.#windowStart, length);
    this.#end = length;

    // The producer moves the tail before it overwrites. So whatever is still at or after the tail now
    // was intact throughout the copy, and the tail is the start of a record.
    const after = this.file.cursors();
    const { capacity, overflow } = this.file.identity;
    const overwritten = (after.tail - this.#windowStart) | 0;
    // Suspended for long enough, this process could miss a whole turn of the 32-bit cursor.
    const isLapped =
      overflow === 'drop_oldest' && after.nextSeq - this.cursors.nextSeq > capacity / RECORD_HEADER_BYTES;
    if (isLapped || overwritten > length) {
      this.wasOutrun = true;
      this.#restartAt(after.tail);
      this.#lostThrough = 0;
      if (isLapped || this.backlogBytes < 0) this.#head = after.tail;
    } else if (overwritten > 0) {
      this.#at = overwritten;
    }
    this.#seqCeiling = after.nextSeq;
    if (after.kindsLength !== this.#kindsLength) this.#loadKinds(after.kindsLength);
  }

  #loadKinds(length: number): void {
    const table = Buffer.alloc(length);
    this.file.read(table, 0, length, F.KINDS_OFFSET);
    const known = this.#kinds;
    this.#kinds = decodeKindEntries(table).map(
      (text, index) => known[index] ?? (text ? parseKind(text) : undefined),
    );
    this.#kindsLength = length;
  }

  /** With the framing gone, the next known start of a record is the head. */
  #passOver(damage: string): false {
    this.damage = damage;
    this.hasUncountedLoss ||= this.cursors.nextSeq <= this.nextSeq;
    this.#lostThrough = Math.max(this.#lostThrough, this.cursors.nextSeq);
    this.#restartAt(this.#head);
    return false;
  }
}
