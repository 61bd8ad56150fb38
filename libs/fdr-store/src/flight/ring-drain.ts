import { hasUnreleased, RingReader, type RingFile } from '@flight-companion/fdr-client/internal';
import type { FlightProgress } from './progress.js';

/** One ring on its way into a flight: its reader, and what it has added since the last checkpoint. */
export class RingDrain {
  readonly file: RingFile;
  readonly producerId: string;
  reader: RingReader;
  /** The ring's count of refusals that the flight has reported. */
  refused: number;
  recorded = 0;
  dropped = 0;
  newlyRefused = 0;
  /** The time of the record that the reader is at, for merging the drains in order. */
  timeNs = 0;
  hasReportedDamage = false;

  /** Starts where the flight has got to in this ring, or else where the last flight left it. */
  constructor(file: RingFile, progress: Pick<FlightProgress, 'placeOf'>) {
    const place = progress.placeOf(file.identity.ringId);
    this.file = file;
    this.producerId = file.identity.producerId;
    this.reader = new RingReader(file, place?.nextSeq);
    this.refused = place?.refused ?? this.reader.cursors.releasedRefused;
  }

  /** Bytes that have been read, and that the producer may not yet reuse without risk. */
  get heldBytes(): number {
    return (this.reader.position - this.reader.cursors.released) >>> 0;
  }

  /** As of the last fill, everything in the ring is synced and released. */
  get isSettled(): boolean {
    return this.reader.backlogBytes === 0 && !hasUnreleased(this.reader.cursors);
  }

  addTo(progress: FlightProgress): void {
    if (this.recorded + this.dropped + this.newlyRefused === 0) return;
    progress.count(this.producerId, this.recorded, this.dropped, this.newlyRefused);
    progress.move(this.file.identity.ringId, { nextSeq: this.reader.nextSeq, refused: this.refused });
    this.recorded = this.dropped = this.newlyRefused = 0;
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
}
