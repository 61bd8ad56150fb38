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
import type { Lane } from './lane.js';
import type { Cut, Ledger, Verdict } from './ledger.js';
import { identityOf } from './manifest-file.js';
import { segmentIndexOf, segmentName } from './names.js';
import { OpenSegment, type KindOnDisk } from './open-segment.js';

const { FlightFooter, FlightHeader, Overrun, RecordsRefused } = builtinKinds;
const CHUNK_BYTES = 1024 * 1024;
/** Notes wait in memory while the disk fails. Those past the limit are counted in an overrun. */
const MAX_WAITING_NOTES = 10_000;

export interface FlightWriterOptions {
  readonly disk: Disk;
  readonly dir: string;
  readonly flight: FlightIdentity;
  readonly ledger: Ledger;
  readonly nextIndex: number;
  readonly cut: Cut | undefined;
  readonly segmentBytes: number;
  readonly nowNs: () => number;
  /** Some of a ring's records had to be passed over. They are counted as dropped. */
  readonly onDamage: (lane: Lane, damage: string) => void;
}

interface Note {
  readonly kind: RecordKind;
  readonly payload: unknown;
  readonly atNs: number;
}

const kindsOnDisk = new WeakMap<RecordKind, KindOnDisk>();

/**
 * Moves records from rings into segments. Nothing counts until `commit` returns; after any throw,
 * `rollBack` returns to the last commit, and the rings, which still hold the rest, are read again.
 */
export class FlightWriter {
  ledger: Ledger;
  /** The time of the oldest record that has been taken and not committed. */
  oldestUncommittedNs = Infinity;
  hasUrgent = false;
  /** The segments that this writer has finished, by index. */
  readonly finished = new Map<number, FinishedSegment>();
  readonly #options: FlightWriterOptions;
  readonly #chunkBytes: number;
  #committed: Ledger;
  #segment: OpenSegment | undefined;
  #segmentStartedNs = 0;
  #nextIndex: number;
  #cut: Cut | undefined;
  #notes: Note[] = [];
  #notesTaken = 0;
  #notesLost = 0;
  readonly #unposted = new Set<Lane>();

  constructor(options: FlightWriterOptions) {
    this.#options = options;
    this.ledger = options.ledger;
    this.#committed = options.ledger.copy();
    this.#nextIndex = options.nextIndex;
    this.#cut = options.cut;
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
    this.ledger.firstSegment = this.#committed.firstSegment = Math.max(this.ledger.firstSegment, index + 1);
    this.finished.delete(index);
  }

  forgetRing(ringId: string): void {
    this.ledger.forget(ringId);
  }

  /** Takes the notes and each lane's filled window, oldest first. Returns false if the segment filled up first. */
  take(lanes: readonly Lane[]): boolean {
    const segment = this.#segment ?? this.#openSegment();
    for (const { kind, payload, atNs } of this.#notes.slice(this.#notesTaken))
      this.#writeOwn(segment, kind, payload, atNs);
    this.#notesTaken = this.#notes.length;

    // Newest first, so that the lane with the oldest record is popped.
    const waiting = lanes.filter(peek).sort((a, b) => b.timeNs - a.timeNs);
    for (let lane = waiting.pop(); lane; lane = waiting.pop()) {
      const untilNs = waiting.at(-1)?.timeNs ?? Infinity;
      this.#noteTime(lane.timeNs);
      this.#unposted.add(lane);
      let hasMore: boolean;
      let lastNs: number;
      do {
        lastNs = lane.timeNs;
        this.#takeRecord(segment, lane);
        hasMore = peek(lane);
      } while (
        hasMore &&
        lane.timeNs <= untilNs &&
        segment.chunk.length < this.#chunkBytes &&
        !segment.isIndexFull
      );
      if (lastNs > this.ledger.lastMonoNs) this.ledger.lastMonoNs = lastNs;
      if (segment.chunk.length >= this.#chunkBytes) this.#writeChunk(segment);
      if (this.isSegmentFull) return false;
      if (hasMore) insertByTime(waiting, lane);
    }
    for (const lane of lanes) this.#takeLosses(segment, lane);
    return true;
  }

  /** Writes to a deleted file succeed, so without this check the flight would be lost in silence. */
  checkSegmentExists(): void {
    if (!this.#segment || this.#segment.durableBytes === 0) return;
    const path = join(this.#options.dir, segmentName(this.#segment.index));
    if (this.#options.disk.sizeOf(path) === undefined) throw new Error(`${path} was deleted or moved`);
  }

  /** Writes the footer. The caller commits. */
  end(verdict: Verdict): void {
    const segment = this.#segment ?? this.#openSegment();
    const { ledger } = this;
    this.#post();
    ledger.ending = verdict;
    ledger.lastMonoNs = this.#options.nowNs();
    const footer: PayloadOf<typeof FlightFooter> = {
      ...verdict,
      records_written: ledger.total('recorded'),
      records_dropped: ledger.total('dropped'),
      records_refused: ledger.total('refused'),
      producers: ledger.producers(),
    };
    this.#writeOwn(segment, FlightFooter, footer);
  }

  /** Makes everything taken so far durable. The caller may then release the lanes. */
  commit(): void {
    const segment = this.#segment;
    if (!segment || !this.isDirty) return;
    if (segment.chunk.length > 0) this.#writeChunk(segment);
    segment.sync();
    this.#committed = this.ledger.copy();
    this.#cut = undefined;
    this.#notes.splice(0, this.#notesTaken);
    this.#forgetUncommitted();
    if (this.#notesLost === 0) return;
    const first_seq = this.ledger.ownSeq;
    this.ledger.ownSeq += this.#notesLost;
    this.note(Overrun, { producer_id: RECORDER_PRODUCER_ID, dropped_count: this.#notesLost, first_seq });
    this.#notesLost = 0;
  }

  /** Commits, and finishes the open segment. The next `take` starts another. */
  finishSegment(): void {
    this.commit();
    if (!this.#segment) return;
    this.finished.set(this.#segment.index, this.#segment.finish());
    this.#cut = { index: this.#segment.index, bytes: this.#segment.durableBytes, is_loss: false };
    this.#segment = undefined;
  }

  /** Gives up the open segment at its last sync. Every lane must be made anew from `ledger`. */
  rollBack(): void {
    const segment = this.#segment;
    if (segment && segment.durableBytes > 0)
      this.#cut = { index: segment.index, bytes: segment.durableBytes, is_loss: false };
    if (segment?.abandon()) this.#nextIndex = segment.index;
    this.#segment = undefined;
    this.ledger = this.#committed.copy();
    this.#unposted.clear();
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

  #takeRecord(segment: OpenSegment, lane: Lane): void {
    const { reader } = lane;
    const { kind, seq } = reader;
    if (!kind) {
      reader.damage = 'a record is of a kind that the ring does not describe soundly';
      reader.advance(false);
      return;
    }
    const firstLost = reader.nextSeq;
    segment.beginMessage(lane.producerId, kind, seq, reader.timeLow, reader.timeHigh);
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
    lane.recorded++;
    if (kind.urgent) this.hasUrgent = true;
    if (seq > firstLost) this.#writeOverrun(segment, lane, firstLost, seq, lane.timeNs);
  }

  /** Drops after a ring's last record, and refusals, show only in its header. */
  #takeLosses(segment: OpenSegment, lane: Lane): void {
    const { reader } = lane;
    if (reader.damage !== undefined) this.#options.onDamage(lane, reader.damage);
    reader.damage = undefined;
    if (reader.lostThrough > reader.nextSeq) {
      this.#writeOverrun(segment, lane, reader.nextSeq, reader.lostThrough, this.#options.nowNs());
      reader.skipTo(reader.lostThrough);
    }
    const refused_count = reader.cursors.refused - lane.refused;
    if (refused_count <= 0) return;
    this.#writeOwn(segment, RecordsRefused, {
      producer_id: lane.producerId,
      refused_count,
      last_reason: reader.lastRefusal(),
    });
    lane.refused += refused_count;
    lane.newlyRefused += refused_count;
    this.#unposted.add(lane);
  }

  #writeOverrun(segment: OpenSegment, lane: Lane, first_seq: number, until: number, atNs: number): void {
    this.#writeOwn(
      segment,
      Overrun,
      { producer_id: lane.producerId, dropped_count: until - first_seq, first_seq },
      atNs,
    );
    lane.dropped += until - first_seq;
    this.#unposted.add(lane);
  }

  #writeOwn(segment: OpenSegment, kind: RecordKind, payload: unknown, atNs = this.#options.nowNs()): void {
    const onDisk = kindsOnDisk.get(kind) ?? { name: kind.name, schemaText: JSON.stringify(kind.schema) };
    kindsOnDisk.set(kind, onDisk);
    segment.beginMessage(
      RECORDER_PRODUCER_ID,
      onDisk,
      this.ledger.ownSeq++,
      atNs % 2 ** 32,
      Math.floor(atNs / 2 ** 32),
    );
    segment.chunk.text(JSON.stringify(payload));
    segment.endMessage();
    this.#noteTime(atNs);
    if (atNs > this.ledger.lastMonoNs) this.ledger.lastMonoNs = atNs;
  }

  #noteTime(atNs: number): void {
    // A damaged ring can hold a time in the future, which must not put off the sync.
    if (atNs < this.oldestUncommittedNs) this.oldestUncommittedNs = Math.min(atNs, this.#options.nowNs());
  }

  #post(): void {
    for (const lane of this.#unposted) lane.postTo(this.ledger);
    this.#unposted.clear();
  }

  #writeChunk(segment: OpenSegment): void {
    this.#post();
    const entry = this.ledger.takeEntry(!segment.hasChunks);
    segment.writeChunk(!segment.hasChunks && this.#cut ? { ...entry, cut: this.#cut } : entry);
  }
}

function peek(lane: Lane): boolean {
  if (!lane.reader.peek()) return false;
  lane.timeNs = lane.reader.timeNs;
  return true;
}

function insertByTime(newestFirst: Lane[], lane: Lane): void {
  let at = newestFirst.length;
  for (
    let older = newestFirst[at - 1];
    older && older.timeNs < lane.timeNs;
    older = at > 0 ? newestFirst[at - 1] : undefined
  ) {
    newestFirst[at--] = older;
  }
  newestFirst[at] = lane;
}
