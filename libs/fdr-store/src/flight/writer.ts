// The writer's invariants. Together they put every record in the flight exactly once, or in an overrun.
//
// 1. Nothing counts until `commit` has returned from its sync. Only then may the caller release ring space.
// 2. Every chunk is written with a checkpoint of the progress that includes it, so the segments alone say how
//    far each ring has been read. A segment's first checkpoint is whole; the later ones list only what moved.
// 3. After any throw the caller calls `rollBack`, and rewinds every drain. The progress is then that of the
//    last commit, and the rings, which still hold the rest, are read again.
// 4. A segment whose write or sync has failed gets no more records. The next segment's first checkpoint has
//    the resume point, and readers ignore what lies past it, since those records are written again.
// 5. Drops are derived from gaps in a ring's `seq`, so no record counts as both recorded and dropped.
// 6. The recorder's own notes have no ring, so they stay in memory until a commit, also through a rollback.
import {
  builtinKinds,
  type FlightLoss,
  type NextStart,
  type PayloadOf,
  type RecordKind,
} from '@flight-companion/contracts';
import { RECORDER_PRODUCER_ID } from '@flight-companion/fdr-client/internal';
import type { Disk } from '../disk.js';
import type { FinishedSegment } from '../mcap/segment-file.js';
import { Topics } from './channels.js';
import { endingOf, isSealedInItsBoot } from './ending.js';
import { gapsAfter } from './gaps.js';
import type { LatchedRecord } from './latched.js';
import { identityOf } from './manifest-file.js';
import { segmentIndexOf } from './names.js';
import { NoteQueue } from './notes.js';
import { OpenSegment } from './open-segment.js';
import type { Deletion, ResumePoint, FlightProgress, FlightEnding } from './progress.js';
import type { RingDrain } from './ring-drain.js';
import { RecordTranscriber, type TranscriberOptions } from './transcriber.js';
import { offsetAfter } from './true-time.js';
import { DrainScheduler, type Turn } from './turns.js';

const {
  AutopilotStateRecord,
  ClockStep,
  FlightFooter,
  FlightHeader,
  IncidentRecord,
  Overrun,
  SegmentRollover,
} = builtinKinds;
const CHUNK_BYTES = 1024 * 1024;
/** Records of an earlier boot are dated this long before the flight's start. */
const BEFORE_START_NS = 1e6;

export interface FlightWriterOptions extends TranscriberOptions {
  readonly disk: Disk;
  readonly dir: string;
  readonly progress: FlightProgress;
  readonly nextIndex: number;
  readonly resumePoint: ResumePoint | undefined;
  readonly segmentBytes: number;
  /** Records from before this are late already, so their order matters more than their wait. */
  readonly liveFromNs: number;
}

/** Moves records from rings into segments. */
export class FlightWriter {
  /** The segments that this writer has finished, by index. */
  readonly finished = new Map<number, FinishedSegment>();
  /** Where the newest synced checkpoint's chunk ends. Index -1 when there is none. */
  synced: Pick<ResumePoint, 'index' | 'bytes'>;
  readonly #options: FlightWriterOptions;
  readonly #chunkBytes: number;
  readonly #records: RecordTranscriber;
  readonly #notes = new NoteQueue();
  readonly #topics = new Topics();
  readonly #turns: DrainScheduler;
  #committed: FlightProgress;
  #segment: OpenSegment | undefined;
  #segmentOpenedNs = 0;
  /** What the open segment's copies of latched records take. They must not fill every segment by themselves. */
  #repeatedBytes = 0;
  #nextIndex: number;
  #resumePoint: ResumePoint | undefined;

  constructor(options: FlightWriterOptions) {
    this.#options = options;
    this.#records = new RecordTranscriber(options.progress, options);
    this.#turns = new DrainScheduler(options.liveFromNs);
    this.#committed = options.progress.copy();
    this.#nextIndex = options.nextIndex;
    this.#resumePoint = options.resumePoint;
    this.synced = options.resumePoint ?? { index: -1, bytes: 0 };
    // A segment passes its size by at most one chunk.
    this.#chunkBytes = Math.min(CHUNK_BYTES, options.segmentBytes / 4);
  }

  get progress(): FlightProgress {
    return this.#records.progress;
  }

  /** What has been taken and not committed. */
  get backlog(): Pick<RecordTranscriber, 'oldestNs' | 'hasUrgent'> {
    return this.#records;
  }

  get latched(): LatchedRecord[] {
    return this.#records.latched.all;
  }

  /** The open segment's index, or the next one's. */
  get segmentIndex(): number {
    return this.#segment?.index ?? this.#nextIndex;
  }

  get segmentBytes(): number {
    return this.#segment?.bytes ?? 0;
  }

  /** What has been written since the last sync, besides a segment's copies of latched records. */
  get unsyncedBytes(): number {
    return (
      this.segmentBytes - Math.max(this.#segment?.durableBytes ?? 0, this.#segment ? this.#repeatedBytes : 0)
    );
  }

  get segmentAgeNs(): number {
    return this.#segment ? this.#options.nowNs() - this.#segmentOpenedNs : 0;
  }

  get isSegmentFull(): boolean {
    const isLarge = this.segmentBytes - this.#repeatedBytes >= this.#options.segmentBytes;
    return isLarge || (this.#segment?.isIndexFull ?? false);
  }

  get isDirty(): boolean {
    return this.#records.oldestNs < Infinity;
  }

  /** Some note is not yet durable. */
  get hasNotes(): boolean {
    return !this.#notes.isEmpty;
  }

  /** Queues a record of the recorder's own, which outlasts a failed write. */
  note<K extends RecordKind>(kind: K, payload: PayloadOf<K>, atNs = this.#options.nowNs()): void {
    this.#notes.add({ kind, payload, atNs });
  }

  /** Notes what retention deletes. No rollback undoes this, or the next two. */
  noteDeletion(deletion: Deletion): void {
    this.note(SegmentRollover, deletion);
    const index = segmentIndexOf(deletion.segment ?? '');
    if (index === undefined) return;
    this.#always((progress) => {
      progress.gaps = gapsAfter(progress.gaps, index, deletion.from_s, deletion.to_s);
    });
    this.finished.delete(index);
  }

  noteClockStep(step: PayloadOf<typeof ClockStep>): void {
    this.note(ClockStep, step);
    this.#always((progress) => {
      progress.clockOffsetS = offsetAfter(progress.clockOffsetS ?? 0, step);
    });
  }

  /** For the manifest. The caller also notes a fault, which takes it to the disk. */
  addLoss(cause: FlightLoss['cause'], records: number | null, detail: string): void {
    this.#always((progress) => progress.addLoss(cause, records, detail));
  }

  /** Returns true once the disk has that too, so that no later recorder will miss the ring. */
  forgetRing(ringId: string): boolean {
    this.progress.forget(ringId);
    return this.#committed.placeOf(ringId) === undefined || this.#committed.ending !== undefined;
  }

  /** Repeats latched records of an earlier recorder or flight, unless their producers have replaced them. */
  inherit(records: readonly LatchedRecord[]): void {
    for (const record of this.#records.latched.inherit(records)) {
      this.#segment?.repeat(record);
      // A flight that begins in mid-air gets no other record that says that the aircraft is armed.
      if (record.kind.name === AutopilotStateRecord.name) {
        this.#records.followAutopilot(record, this.#options.nowNs());
        this.#committed.arming ??= this.progress.arming;
      }
      if (this.#segment) this.#records.noteTime(this.#options.nowNs());
    }
  }

  /** Takes the notes, and one turn's worth of the drains' filled windows. It stops early if the segment fills. */
  take(drains: readonly RingDrain[]): void {
    const segment = this.#segment ?? this.#openSegment();
    const records = this.#records;
    for (const { kind, payload, atNs } of this.#notes.take()) records.writeOwn(segment, kind, payload, atNs);
    const peeked = drains.filter((drain) => drain.peek(this.#standInNs));
    for (const turn of this.#turns.turns(peeked, () => records.hasUrgent)) this.#takeTurn(segment, turn);
    if (!this.isSegmentFull) for (const drain of drains) records.writeLosses(segment, drain);
  }

  /** Throws if someone has removed or changed the open segment. */
  checkSegment(): void {
    this.#segment?.checkInPlace();
  }

  /** Writes the ending's incident, if it is one, and the footer. The caller commits. */
  end(ending: FlightEnding, next?: NextStart): void {
    const segment = this.#segment ?? this.#openSegment();
    const { progress } = this;
    this.#records.count();
    progress.ending = ending;
    progress.lastMonoNs = this.#options.nowNs();
    this.#writeEndingIncident(segment, ending, next);
    const footer: PayloadOf<typeof FlightFooter> = {
      ...ending,
      records_written: progress.total('recorded'),
      records_dropped: progress.total('dropped'),
      records_refused: progress.total('refused'),
      producers: progress.producers(),
    };
    this.#records.writeOwn(segment, FlightFooter, footer);
  }

  /** Makes everything taken so far durable. The caller may then release the drains. */
  commit(): void {
    const segment = this.#segment;
    if (!segment || !this.isDirty) return;
    if (segment.chunk.length > 0) this.#writeChunk(segment);
    segment.sync();
    this.synced = { index: segment.index, bytes: segment.durableBytes };
    this.#committed = this.progress.copy();
    this.#resumePoint = undefined;
    this.#records.commit();
    const dropped_count = this.#notes.commit();
    if (dropped_count === 0) return;
    const first_seq = this.progress.ownSeq;
    this.progress.ownSeq += dropped_count;
    this.note(Overrun, { producer_id: RECORDER_PRODUCER_ID, dropped_count, first_seq });
  }

  /** Commits, and finishes the open segment. The next `take` starts another. */
  finishSegment(): void {
    this.commit();
    if (!this.#segment) return;
    this.finished.set(this.#segment.index, this.#segment.finish());
    this.#resumePoint = { index: this.#segment.index, bytes: this.#segment.durableBytes, is_loss: false };
    this.#segment = undefined;
  }

  /** Gives up the open segment at its last sync. Every drain must be rewound to `progress`. */
  rollBack(): void {
    const segment = this.#segment;
    if (segment && segment.durableBytes > 0)
      this.#resumePoint = { index: segment.index, bytes: segment.durableBytes, is_loss: false };
    if (segment?.abandon()) this.#nextIndex = segment.index;
    this.#segment = undefined;
    this.#records.rollBack(this.#committed.copy());
    this.#notes.rollBack();
  }

  readonly #standInNs = (drain: RingDrain): number =>
    drain.isOfAnotherBoot
      ? Math.max(0, this.#options.flight.started_mono_ns - BEFORE_START_NS)
      : this.#options.nowNs();

  #always(change: (progress: FlightProgress) => unknown): void {
    change(this.progress);
    change(this.#committed);
  }

  #writeEndingIncident(segment: OpenSegment, ending: FlightEnding, next: NextStart | undefined): void {
    const { flight } = this.#options;
    const { arming, incidents, lastMonoNs, losses } = this.progress;
    const { incident } = endingOf({
      ...ending,
      durationS: (lastMonoNs - flight.started_mono_ns) / 1e9,
      arming,
      next,
      isSealedInItsBoot: isSealedInItsBoot({ ...flight, losses }, next),
    });
    // A stall has been published as it happened, and an interrupted recovery has written its ending already.
    const isListed = incidents.listed.some(({ signature }) => signature === incident?.signature);
    if (incident && !isListed) this.#records.writeOwn(segment, IncidentRecord, incident, lastMonoNs);
  }

  #openSegment(): OpenSegment {
    const { disk, dir, flight, nowNs } = this.#options;
    const index = this.#nextIndex;
    this.#nextIndex++;
    this.#segmentOpenedNs = nowNs();
    const startedNs = index === 0 ? flight.started_mono_ns : this.#segmentOpenedNs;
    const segment = new OpenSegment({
      disk,
      dir,
      index,
      flight,
      topics: this.#topics,
      startedNs,
    });
    this.#segment = segment;
    this.#records.writeOwn(segment, FlightHeader, { ...identityOf(flight), segment_index: index }, startedNs);
    const { latched } = this;
    for (const record of latched) segment.repeat(record);
    if (latched.length > 0) this.#writeChunk(segment);
    this.#repeatedBytes = segment.bytes;
    return segment;
  }

  #takeTurn(segment: OpenSegment, turn: Turn): void {
    const records = this.#records;
    const { chunk } = segment;
    while (!this.isSegmentFull) {
      const drain = turn.next();
      if (!drain) break;
      const { untilNs } = turn;
      const start = chunk.length;
      const end = Math.min(this.#chunkBytes, start + turn.bytesLeftFor(drain));
      records.beginRun(drain);
      let hasMore: boolean;
      let lastNs: number;
      do {
        lastNs = drain.timeNs;
        records.writeRecord(segment, drain);
        hasMore = drain.peek(this.#standInNs);
      } while (hasMore && drain.timeNs <= untilNs && chunk.length < end && !segment.isIndexFull);
      records.noteTime(lastNs);
      turn.finish(drain, chunk.length - start, hasMore);
      if (chunk.length >= this.#chunkBytes) this.#writeChunk(segment);
    }
  }

  #writeChunk(segment: OpenSegment): void {
    this.#records.count();
    const entry = this.progress.takeEntry(!segment.hasChunks);
    const cut = segment.hasChunks ? undefined : this.#resumePoint;
    segment.writeChunk(cut ? { ...entry, cut } : entry, this.#records.hasUrgent);
  }
}
