// The writer's invariants. Together they put every record in the flight exactly once, or in an overrun.
//
// 1. Nothing counts until `commit` has returned from its sync. Only then may the caller release ring space.
// 2. Every chunk is written with a checkpoint of the progress that includes it, so the segments alone say how
//    far each ring has been read. A segment's first checkpoint is whole; the later ones list only what moved.
// 3. After any throw the caller calls `rollBack`, and makes every drain anew. The progress is then that of the
//    last commit, and the rings, which still hold the rest, are read again.
// 4. A segment whose write or sync has failed is never written again. The next segment's first checkpoint has
//    the resume point, and readers ignore what lies past it, since those records are written again.
// 5. Drops are derived from gaps in a ring's `seq`, so no record counts as both recorded and dropped.
// 6. The recorder's own notes have no ring, so they stay in memory until a commit, also through a rollback.
import { join } from 'node:path';
import {
  builtinKinds,
  errorMessage,
  type FlightIdentity,
  type PayloadOf,
  type RecordKind,
} from '@flight-companion/contracts';
import { RECORDER_PRODUCER_ID } from '@flight-companion/fdr-client/internal';
import type { Disk } from '../disk.js';
import type { FinishedSegment } from '../mcap/segment-file.js';
import { identityOf } from './manifest-file.js';
import { segmentIndexOf, segmentName } from './names.js';
import { OpenSegment, type KindOnDisk } from './open-segment.js';
import type { ResumePoint, FlightProgress, FlightEnding } from './progress.js';
import type { RingDrain } from './ring-drain.js';

const { FlightFooter, FlightHeader, Overrun, RecordsRefused } = builtinKinds;
const CHUNK_BYTES = 1024 * 1024;
/** Notes wait in memory while the disk fails. Those past the limit are counted in an overrun. */
const MAX_WAITING_NOTES = 10_000;

export interface FlightWriterOptions {
  readonly disk: Disk;
  readonly dir: string;
  readonly flight: FlightIdentity;
  readonly progress: FlightProgress;
  readonly nextIndex: number;
  readonly resumePoint: ResumePoint | undefined;
  readonly segmentBytes: number;
  readonly nowNs: () => number;
  /** Some of a ring's records had to be passed over. They are counted as dropped. */
  readonly onDamage: (drain: RingDrain, damage: string) => void;
}

interface Note {
  readonly kind: RecordKind;
  readonly payload: unknown;
  readonly atNs: number;
}

const kindsOnDisk = new WeakMap<RecordKind, KindOnDisk>();

/** Moves records from rings into segments. */
export class FlightWriter {
  progress: FlightProgress;
  /** The time of the oldest record that has been taken and not committed. */
  oldestUncommittedNs = Infinity;
  hasUrgent = false;
  /** The segments that this writer has finished, by index. */
  readonly finished = new Map<number, FinishedSegment>();
  readonly #options: FlightWriterOptions;
  readonly #chunkBytes: number;
  #committed: FlightProgress;
  #segment: OpenSegment | undefined;
  #segmentStartedNs = 0;
  #nextIndex: number;
  #resumePoint: ResumePoint | undefined;
  #notes: Note[] = [];
  #notesTaken = 0;
  #notesLost = 0;
  readonly #uncounted = new Set<RingDrain>();

  constructor(options: FlightWriterOptions) {
    this.#options = options;
    this.progress = options.progress;
    this.#committed = options.progress.copy();
    this.#nextIndex = options.nextIndex;
    this.#resumePoint = options.resumePoint;
    // A segment passes its size by at most one chunk.
    this.#chunkBytes = Math.min(CHUNK_BYTES, options.segmentBytes / 4);
  }

  /** The open segment's index, or the next one's. */
  get segmentIndex(): number {
    return this.#segment?.index ?? this.#nextIndex;
  }

  get segmentBytes(): number {
    return this.#segment?.bytes ?? 0;
  }

  get segmentAgeNs(): number {
    return this.#segment ? this.#options.nowNs() - this.#segmentStartedNs : 0;
  }

  get isSegmentFull(): boolean {
    return this.segmentBytes >= this.#options.segmentBytes || (this.#segment?.isIndexFull ?? false);
  }

  get isDirty(): boolean {
    return this.oldestUncommittedNs < Infinity;
  }

  /** Queues a record of the recorder's own, which outlasts a failed write. */
  note<K extends RecordKind>(kind: K, payload: PayloadOf<K>): void {
    if (this.#notes.length < MAX_WAITING_NOTES)
      this.#notes.push({ kind, payload, atNs: this.#options.nowNs() });
    else this.#notesLost++;
  }

  /** Notes what retention deletes, which no rollback undoes. */
  noteDeletion(deletion: PayloadOf<typeof builtinKinds.SegmentRollover>): void {
    this.note(builtinKinds.SegmentRollover, deletion);
    const index = segmentIndexOf(deletion.segment ?? '');
    if (index === undefined) return;
    this.progress.firstSegment = this.#committed.firstSegment = Math.max(
      this.progress.firstSegment,
      index + 1,
    );
    this.finished.delete(index);
  }

  forgetRing(ringId: string): void {
    this.progress.forget(ringId);
  }

  /** Takes the notes and each drain's filled window, oldest first. Returns false if the segment filled up first. */
  take(drains: readonly RingDrain[]): boolean {
    const segment = this.#segment ?? this.#openSegment();
    for (const { kind, payload, atNs } of this.#notes.slice(this.#notesTaken))
      this.#writeOwn(segment, kind, payload, atNs);
    this.#notesTaken = this.#notes.length;

    // Newest first, so that the drain with the oldest record is popped.
    const waiting = drains.filter(peek).sort((a, b) => b.timeNs - a.timeNs);
    for (let drain = waiting.pop(); drain; drain = waiting.pop()) {
      const untilNs = waiting.at(-1)?.timeNs ?? Infinity;
      this.#noteTime(drain.timeNs);
      this.#uncounted.add(drain);
      let hasMore: boolean;
      let lastNs: number;
      do {
        lastNs = drain.timeNs;
        this.#takeRecord(segment, drain);
        hasMore = peek(drain);
      } while (
        hasMore &&
        drain.timeNs <= untilNs &&
        segment.chunk.length < this.#chunkBytes &&
        !segment.isIndexFull
      );
      if (lastNs > this.progress.lastMonoNs) this.progress.lastMonoNs = lastNs;
      if (segment.chunk.length >= this.#chunkBytes) this.#writeChunk(segment);
      if (this.isSegmentFull) return false;
      if (hasMore) insertByTime(waiting, drain);
    }
    for (const drain of drains) this.#takeLosses(segment, drain);
    return true;
  }

  /** Writes to a deleted file succeed, so without this check the flight would be lost in silence. */
  checkSegmentExists(): void {
    if (!this.#segment || this.#segment.durableBytes === 0) return;
    const path = join(this.#options.dir, segmentName(this.#segment.index));
    if (this.#options.disk.sizeOf(path) === undefined) throw new Error(`${path} was deleted or moved`);
  }

  /** Writes the footer. The caller commits. */
  end(ending: FlightEnding): void {
    const segment = this.#segment ?? this.#openSegment();
    const { progress } = this;
    this.#updateProgress();
    progress.ending = ending;
    progress.lastMonoNs = this.#options.nowNs();
    const footer: PayloadOf<typeof FlightFooter> = {
      ...ending,
      records_written: progress.total('recorded'),
      records_dropped: progress.total('dropped'),
      records_refused: progress.total('refused'),
      producers: progress.producers(),
    };
    this.#writeOwn(segment, FlightFooter, footer);
  }

  /** Makes everything taken so far durable. The caller may then release the drains. */
  commit(): void {
    const segment = this.#segment;
    if (!segment || !this.isDirty) return;
    if (segment.chunk.length > 0) this.#writeChunk(segment);
    segment.sync();
    this.#committed = this.progress.copy();
    this.#resumePoint = undefined;
    this.#notes.splice(0, this.#notesTaken);
    this.#forgetUncommitted();
    if (this.#notesLost === 0) return;
    const first_seq = this.progress.ownSeq;
    this.progress.ownSeq += this.#notesLost;
    this.note(Overrun, { producer_id: RECORDER_PRODUCER_ID, dropped_count: this.#notesLost, first_seq });
    this.#notesLost = 0;
  }

  /** Commits, and finishes the open segment. The next `take` starts another. */
  finishSegment(): void {
    this.commit();
    if (!this.#segment) return;
    this.finished.set(this.#segment.index, this.#segment.finish());
    this.#resumePoint = { index: this.#segment.index, bytes: this.#segment.durableBytes, is_loss: false };
    this.#segment = undefined;
  }

  /** Gives up the open segment at its last sync. Every drain must be made anew from `progress`. */
  rollBack(): void {
    const segment = this.#segment;
    if (segment && segment.durableBytes > 0)
      this.#resumePoint = { index: segment.index, bytes: segment.durableBytes, is_loss: false };
    if (segment?.abandon()) this.#nextIndex = segment.index;
    this.#segment = undefined;
    this.progress = this.#committed.copy();
    this.#uncounted.clear();
    this.#forgetUncommitted();
  }

  #forgetUncommitted(): void {
    this.#notesTaken = 0;
    this.oldestUncommittedNs = Infinity;
    this.hasUrgent = false;
  }

  #openSegment(): OpenSegment {
    const { disk, dir, flight, nowNs } = this.#options;
    const segment = (this.#segment = new OpenSegment(disk, dir, this.#nextIndex++, flight));
    this.#segmentStartedNs = nowNs();
    const atNs = segment.index === 0 ? flight.started_mono_ns : nowNs();
    this.#writeOwn(segment, FlightHeader, { ...identityOf(flight), segment_index: segment.index }, atNs);
    return segment;
  }

  #takeRecord(segment: OpenSegment, drain: RingDrain): void {
    const { reader } = drain;
    const { kind, seq } = reader;
    if (!kind) {
      reader.damage = 'a record is of a kind that the ring does not describe soundly';
      reader.advance(false);
      return;
    }
    const firstLost = reader.nextSeq;
    segment.beginMessage(drain.producerId, kind, seq, reader.timeLow, reader.timeHigh);
    try {
      reader.writePayload(kind, segment.chunk);
    } catch (error) {
      segment.cancelMessage();
      reader.damage = `a ${kind.name} record cannot be decoded: ${errorMessage(error)}`;
      reader.advance(false);
      return;
    }
    segment.endMessage();
    reader.advance(true);
    drain.recorded++;
    if (kind.urgent) this.hasUrgent = true;
    if (seq > firstLost) this.#writeOverrun(segment, drain, firstLost, seq, drain.timeNs);
  }

  /** Drops after a ring's last record, and refusals, show only in its header. */
  #takeLosses(segment: OpenSegment, drain: RingDrain): void {
    const { reader } = drain;
    if (reader.damage !== undefined) this.#options.onDamage(drain, reader.damage);
    reader.damage = undefined;
    if (reader.lostThrough > reader.nextSeq) {
      this.#writeOverrun(segment, drain, reader.nextSeq, reader.lostThrough, this.#options.nowNs());
      reader.skipTo(reader.lostThrough);
    }
    const refused_count = reader.cursors.refused - drain.refused;
    if (refused_count <= 0) return;
    this.#writeOwn(segment, RecordsRefused, {
      producer_id: drain.producerId,
      refused_count,
      last_reason: reader.lastRefusal(),
    });
    drain.refused += refused_count;
    drain.newlyRefused += refused_count;
    this.#uncounted.add(drain);
  }

  #writeOverrun(
    segment: OpenSegment,
    drain: RingDrain,
    first_seq: number,
    until: number,
    atNs: number,
  ): void {
    this.#writeOwn(
      segment,
      Overrun,
      { producer_id: drain.producerId, dropped_count: until - first_seq, first_seq },
      atNs,
    );
    drain.dropped += until - first_seq;
    this.#uncounted.add(drain);
  }

  #writeOwn(segment: OpenSegment, kind: RecordKind, payload: unknown, atNs = this.#options.nowNs()): void {
    const onDisk = kindsOnDisk.get(kind) ?? { name: kind.name, schemaText: JSON.stringify(kind.schema) };
    kindsOnDisk.set(kind, onDisk);
    segment.beginMessage(
      RECORDER_PRODUCER_ID,
      onDisk,
      this.progress.ownSeq++,
      atNs % 2 ** 32,
      Math.floor(atNs / 2 ** 32),
    );
    segment.chunk.text(JSON.stringify(payload));
    segment.endMessage();
    this.#noteTime(atNs);
    if (atNs > this.progress.lastMonoNs) this.progress.lastMonoNs = atNs;
  }

  #noteTime(atNs: number): void {
    // A damaged ring can hold a time in the future, which must not put off the sync.
    if (atNs < this.oldestUncommittedNs) this.oldestUncommittedNs = Math.min(atNs, this.#options.nowNs());
  }

  #updateProgress(): void {
    for (const drain of this.#uncounted) drain.addTo(this.progress);
    this.#uncounted.clear();
  }

  #writeChunk(segment: OpenSegment): void {
    this.#updateProgress();
    const entry = this.progress.takeEntry(!segment.hasChunks);
    segment.writeChunk(
      !segment.hasChunks && this.#resumePoint ? { ...entry, cut: this.#resumePoint } : entry,
    );
  }
}

function peek(drain: RingDrain): boolean {
  if (!drain.reader.peek()) return false;
  drain.timeNs = drain.reader.timeNs;
  return true;
}

function insertByTime(newestFirst: RingDrain[], drain: RingDrain): void {
  let at = newestFirst.length;
  for (
    let older = newestFirst[at - 1];
    older && older.timeNs < drain.timeNs;
    older = at > 0 ? newestFirst[at - 1] : undefined
  ) {
    newestFirst[at--] = older;
  }
  newestFirst[at] = drain;
}
