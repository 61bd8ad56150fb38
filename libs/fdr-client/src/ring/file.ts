import { closeSync, constants, fstatSync, openSync, readdirSync, readSync, writeSync } from 'node:fs';
import { errorCode } from '@flight-companion/contracts';
import { bootId, clockOffsetNs, isByteLocked, tryLockByte, unlockByte } from '@flight-companion/runtime/shm';
import * as F from '../ring-format.js';

/** The header's changing fields, as one read found them. */
export interface RingCursors {
  readonly head: number;
  readonly tail: number;
  readonly kindsLength: number;
  readonly nextSeq: number;
  readonly droppedThrough: number;
  readonly refused: number;
  readonly blockedSinceNs: number;
  /** Its last producer closed it, and did not just stop. */
  readonly isClosed: boolean;
  /** When its producer last woke the recorder. 0 for a producer that never does. */
  readonly wokeAtNs: number;
  readonly isSetAside: boolean;
  readonly released: number;
  readonly releasedSeq: number;
  readonly releasedRefused: number;
  readonly releasedAtNs: number;
}

export const hasUnreleased = (cursors: RingCursors): boolean =>
  cursors.head !== cursors.released ||
  cursors.droppedThrough > cursors.releasedSeq ||
  cursors.refused > cursors.releasedRefused;

/** The names of the rings in a folder. A folder that is gone has none. */
export function listRings(dir: string): string[] {
  try {
    return readdirSync(dir).filter((name) => name.endsWith('.ring'));
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return [];
    throw error;
  }
}

const markSetAside = (fd: number) => writeSync(fd, Buffer.of(1), 0, 1, F.SET_ASIDE);

/** For a ring that is too damaged to open: makes `publish` fail from now on. Returns whether it had a live producer. */
export function stopProducerOf(path: string): boolean {
  const fd = openSync(path, constants.O_RDWR | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const hasProducer = isByteLocked(fd, F.OWNER_BYTE);
    if (hasProducer) markSetAside(fd);
    return hasProducer;
  } finally {
    closeSync(fd);
  }
}

const fenceCell = new Int32Array(new SharedArrayBuffer(4));

/**
 * Keeps the kernel's copies for two system calls in order, which on arm64 the calls themselves do not.
 * The first copy cannot pass the atomic store, nor the second the atomic load that follows it.
 */
function fence(): void {
  Atomics.store(fenceCell, 0, 0);
  Atomics.load(fenceCell, 0);
}

/**
 * Someone else's ring, reached through `pread` and `pwrite`: a mapping would raise SIGBUS if the file were
 * truncated. Nothing in it is trusted. Reads happen in the order in which they are called.
 */
export class RingFile {
  readonly fd: number;
  readonly inode: number;
  readonly identity: F.RingIdentity;
  /** Add this to the ring's times to get this process's. Undefined for a ring of another boot. */
  readonly clockShiftNs: bigint | undefined;
  readonly #identityBytes = Buffer.alloc(F.IDENTITY_BYTES);
  readonly #header = Buffer.alloc(F.CURSORS_END);

  constructor(path: string, access: 'read' | 'write') {
    const { O_RDONLY, O_RDWR, O_NOFOLLOW, O_NONBLOCK } = constants;
    // A ring that has lost its name is reached through the link to some process's descriptor.
    const links = /^\/proc\/\d+\/fd\/\d+$/.test(path) ? 0 : O_NOFOLLOW;
    this.fd = openSync(path, (access === 'read' ? O_RDONLY : O_RDWR) | links | O_NONBLOCK);
    try {
      const found = fstatSync(this.fd);
      if (!found.isFile()) throw new F.RingDamage('it is not a regular file');
      this.inode = found.ino;
      this.read(this.#identityBytes, 0, F.IDENTITY_BYTES, 0);
      this.identity = F.decodeIdentity(this.#identityBytes);
      const ownOffsetNs = clockOffsetNs();
      const shiftNs = ownOffsetNs - (this.identity.clockOffsetNs ?? ownOffsetNs);
      this.clockShiftNs = this.identity.bootId === bootId() ? shiftNs : undefined;
    } catch (error) {
      closeSync(this.fd);
      throw error;
    }
  }

  get hasLiveOwner(): boolean {
    return isByteLocked(this.fd, F.OWNER_BYTE);
  }

  get isWhole(): boolean {
    return fstatSync(this.fd).size >= F.DATA_OFFSET + this.identity.capacity;
  }

  cursors(): RingCursors {
    const header = this.#header;
    this.read(header, 0, header.length, 0);
    if (this.#identityBytes.compare(header, 0, F.IDENTITY_BYTES) !== 0) {
      throw new F.RingDamage('its header was overwritten');
    }
    const cursors: RingCursors = {
      head: header.readInt32LE(F.HEAD),
      tail: header.readInt32LE(F.TAIL),
      kindsLength: header.readUInt32LE(F.KINDS_LENGTH),
      nextSeq: header.readDoubleLE(F.NEXT_SEQ),
      droppedThrough: header.readDoubleLE(F.DROPPED_THROUGH),
      refused: header.readDoubleLE(F.REFUSED),
      blockedSinceNs: header.readDoubleLE(F.BLOCKED_SINCE),
      isClosed: header.readInt32LE(F.CLOSED) !== 0,
      wokeAtNs: header.readDoubleLE(F.WOKE_AT),
      isSetAside: header.readInt32LE(F.SET_ASIDE) !== 0,
      released: header.readInt32LE(F.RELEASED),
      releasedSeq: header.readDoubleLE(F.RELEASED_SEQ),
      releasedRefused: header.readDoubleLE(F.RELEASED_REFUSED),
      releasedAtNs: header.readDoubleLE(F.RELEASED_AT),
    };
    const counts = [
      cursors.nextSeq,
      cursors.droppedThrough,
      cursors.refused,
      cursors.releasedSeq,
      cursors.releasedRefused,
    ];
    if (
      !counts.every(F.isCount) ||
      (cursors.head | cursors.tail) & 7 ||
      cursors.kindsLength > F.KINDS_BYTES
    ) {
      throw new F.RingDamage('its cursors are not valid');
    }
    return cursors;
  }

  /** Copies `length` bytes of records from a cursor on, following the wrap. */
  readData(into: Buffer, cursor: number, length: number): void {
    const start = cursor & (this.identity.capacity - 1);
    const first = Math.min(length, this.identity.capacity - start);
    this.read(into, 0, first, F.DATA_OFFSET + start);
    if (first < length) this.read(into, first, length - first, F.DATA_OFFSET);
  }

  read(into: Buffer, offset: number, length: number, position: number): void {
    fence();
    if (readSync(this.fd, into, offset, length, position) < length) throw new F.RingDamage('it is truncated');
  }

  /** Tells the producer and the monitor that everything before this point is dealt with. */
  release(cursor: number, seq: number, refused: number, atNs: number): void {
    // The producer acts on this cursor, so it must be one store. The kernel may split any copy but an aligned word of
    // 8 bytes. The word's other half is `set_aside`, which only the ring's recorder writes.
    const word = Buffer.alloc(F.RELEASED_SEQ - F.SET_ASIDE);
    this.read(word, 0, word.length, F.SET_ASIDE);
    word.writeInt32LE(cursor, F.RELEASED - F.SET_ASIDE);
    writeSync(this.fd, word, 0, word.length, F.SET_ASIDE);
    // The counters come second, since the C client takes a new `released_seq` to mean that the cursor is current.
    // If this process dies in between, the next one has them from the flight, or from the ring's snapshot.
    fence();
    const counters = Buffer.alloc(F.HEARTBEAT - F.RELEASED_SEQ);
    counters.writeDoubleLE(seq, 0);
    counters.writeDoubleLE(refused, F.RELEASED_REFUSED - F.RELEASED_SEQ);
    counters.writeDoubleLE(atNs, F.RELEASED_AT - F.RELEASED_SEQ);
    writeSync(this.fd, counters, 0, counters.length, F.RELEASED_SEQ);
  }

  /** Becomes the ring's one recorder, until `stopReading` or `close`. False when it has another. */
  startReading(): boolean {
    return tryLockByte(this.fd, F.READER_BYTE);
  }

  stopReading(): void {
    unlockByte(this.fd, F.READER_BYTE);
  }

  /** Tells the producer that it is being recorded. */
  beat(): void {
    const bytes = Buffer.alloc(8);
    bytes.writeDoubleLE(Number(process.hrtime.bigint() - (this.clockShiftNs ?? 0n)));
    writeSync(this.fd, bytes, 0, bytes.length, F.HEARTBEAT);
  }

  /** Makes the producer's `publish` fail from now on, instead of filling a ring that nobody reads. */
  markSetAside(): void {
    markSetAside(this.fd);
  }

  close(): void {
    closeSync(this.fd);
  }
}
