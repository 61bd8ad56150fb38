import { systemClock } from '@flight-companion/contracts';
import { hasUnreleased, RingReader, type RingFile } from '@flight-companion/fdr-client/internal';
import type { FlightProgress, RingPlace } from './progress.js';

/** A record that is dated later than this after it was read is on another clock. */
const MAX_AHEAD_NS = 100e6;

type Places = Pick<FlightProgress, 'placeOf'>;

/** One ring on its way into a flight: its reader, and what it has added since the last checkpoint. */
export class RingDrain {
  readonly file: RingFile;
  readonly producerId: string;
  /** Some of its records had been recorded before this drain began. */
  readonly isFromEarlierFlight: boolean;
  reader: RingReader;
  /** The ring's count of refusals that the flight has reported. */
  refused: number;
  recorded = 0;
  dropped = 0;
  newlyRefused = 0;
  /** The time of the record that `peek` has found, on the flight's clock, and its exact halves. */
  timeNs = 0;
  timeLow = 0;
  timeHigh = 0;
  /** That record's own time cannot be one of this flight's. */
  isOtherClock = false;
  /** Every record that was published before this is in the reader's backlog, or read. */
  filledAtNs = 0;
  /** Every record that was published before this has been read or counted. Undefined until that is known. */
  readThroughNs: number | undefined;
  /** The last `fill` kept a window that is not used up, so the ring may have more than the backlog. */
  isStale = false;
  /** What this drain has put into the flight in the present turn. */
  turnBytes = 0;
  lastBacklogTurn = 0;
  /** When it was last found to have dropped records. */
  lastDropNs = 0;
  hasReportedDamage = false;
  hasReportedClock = false;
  readonly #shiftNs: bigint;
  readonly #hasShift: boolean;
  #latestNs = 0;
  /** The present reader's last `fill` has succeeded. */
  #isFilled = false;

  /** Starts where the flight has got to in this ring, or else where the last flight left it. */
  constructor(file: RingFile, progress: Places) {
    this.file = file;
    this.producerId = file.identity.producerId;
    this.#shiftNs = file.clockShiftNs ?? 0n;
    this.#hasShift = this.#shiftNs !== 0n;
    [this.reader, this.refused] = this.#startAt(progress);
    this.isFromEarlierFlight = this.reader.nextSeq > 0;
  }

  get ringId(): string {
    return this.file.identity.ringId;
  }

  get place(): RingPlace {
    return { nextSeq: this.reader.nextSeq, refused: this.refused, producerId: this.producerId };
  }

  get isOfAnotherBoot(): boolean {
    return this.file.clockShiftNs === undefined;
  }

  /** The ring has records that have not been read, or may have. */
  get isBehind(): boolean {
    return this.isStale || this.reader.wasOutrun || this.reader.backlogBytes > 0;
  }

  /** As of the last fill, its producer had closed it, and did not just stop. */
  get isClosed(): boolean {
    return this.reader.cursors.isClosed;
  }

  /** Bytes that have been read, and that the producer may not yet reuse without risk. */
  get heldBytes(): number {
    return (this.reader.position - this.reader.cursors.released) >>> 0;
  }

  /** As of the last fill, everything in the ring is synced and released. */
  get isSettled(): boolean {
    return this.reader.backlogBytes === 0 && !hasUnreleased(this.reader.cursors);
  }

  /** The peeked record's captured time, on the flight's clock. */
  get capturedNs(): bigint | undefined {
    const { capturedNs } = this.reader;
    return capturedNs === undefined ? undefined : capturedNs + this.#shiftNs;
  }

  /** The peeked record's time as its producer gave it. */
  get ownTimeNs(): bigint {
    return (BigInt(this.reader.timeHigh) << 32n) + BigInt(this.reader.timeLow);
  }

  /** Goes back to that progress, after a rollback. */
  rewind(progress: Places): void {
    [this.reader, this.refused] = this.#startAt(progress);
    this.readThroughNs = undefined;
    this.#isFilled = false;
    this.#resetCounts();
  }

  /** Throws `RingDamage` when the ring cannot be read any more. */
  fill(): void {
    const { reader } = this;
    const isCaughtUp = this.#isFilled && !this.isBehind && reader.lostThrough <= reader.nextSeq;
    if (isCaughtUp) this.readThroughNs = this.filledAtNs;
    this.isStale = reader.hasWholeRecord;
    if (this.isStale) return;
    this.filledAtNs = systemClock.monotonicNs();
    this.#isFilled = false;
    reader.fill();
    this.#isFilled = !reader.isRetrying;
    if (reader.backlogBytes > 0)
      this.#latestNs = this.isOfAnotherBoot ? -1 : systemClock.monotonicNs() + MAX_AHEAD_NS;
  }

  /** Whether a record is next. One that is on another clock gets the time that `standInNs` gives. */
  peek(standInNs: (drain: RingDrain) => number): boolean {
    const { reader } = this;
    if (!reader.peek()) return false;
    if (!this.#hasShift) {
      this.#setTime(reader.timeLow, reader.timeHigh);
    } else {
      const timeNs = this.ownTimeNs + this.#shiftNs;
      this.#setTime(Number(BigInt.asUintN(32, timeNs)), Number(timeNs >> 32n));
    }
    this.isOtherClock = this.timeNs > this.#latestNs || this.timeNs < 0;
    if (!this.isOtherClock) return true;
    const timeNs = standInNs(this);
    this.#setTime(timeNs % 2 ** 32, Math.floor(timeNs / 2 ** 32));
    return true;
  }

  addTo(progress: FlightProgress): void {
    if (this.recorded + this.dropped + this.newlyRefused === 0) return;
    progress.count(this.producerId, this.recorded, this.dropped, this.newlyRefused);
    progress.move(this.ringId, this.place);
    this.#resetCounts();
  }

  /** Only after a sync of everything that has been read. */
  release(nowNs: number): void {
    const { cursors, position, nextSeq } = this.reader;
    const hasMoved = cursors.releasedSeq !== nextSeq || cursors.releasedRefused !== this.refused;
    if (!hasMoved && cursors.released === position) return;
    // Walking past records that an earlier flight has is no progress, and no sign that this flight has any.
    const releasedAtNs = hasMoved ? nowNs : cursors.releasedAtNs;
    this.file.release(position, nextSeq, this.refused, releasedAtNs);
    this.reader.cursors = {
      ...cursors,
      released: position,
      releasedSeq: nextSeq,
      releasedAtNs,
      releasedRefused: this.refused,
    };
  }

  #startAt(progress: Places): [RingReader, number] {
    const place = progress.placeOf(this.ringId);
    const reader = new RingReader(this.file, place?.nextSeq);
    return [reader, place?.refused ?? reader.cursors.releasedRefused];
  }

  #resetCounts(): void {
    this.recorded = 0;
    this.dropped = 0;
    this.newlyRefused = 0;
  }

  #setTime(low: number, high: number): void {
    this.timeLow = low;
    this.timeHigh = high;
    this.timeNs = high * 2 ** 32 + low;
  }
}

/** The rings that a flight was reading and that are nowhere to be found, each with what that costs. */
export function missingRings(
  progress: FlightProgress,
  drains: readonly RingDrain[],
): [ringId: string, detail: string][] {
  const ringIds = new Set(drains.map(({ ringId }) => ringId));
  return progress.places().flatMap(([ringId, { producerId, nextSeq }]) => {
    if (producerId === undefined || ringIds.has(ringId)) return [];
    // A producer that comes back with another size removes its ring if that is drained, and counts on from there.
    const isSucceeded = drains.some(
      (drain) => drain.producerId === producerId && drain.reader.cursors.releasedSeq >= nextSeq,
    );
    const detail = `The ring of ${producerId} is gone. What it held from seq ${nextSeq} on, if anything, is lost.`;
    return isSucceeded ? [] : [[ringId, detail]];
  });
}
