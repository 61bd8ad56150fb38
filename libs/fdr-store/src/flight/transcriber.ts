import {
  builtinKinds,
  errorMessage,
  type FlightIdentity,
  type Incident,
  type PayloadOf,
  type RecordKind,
} from '@flight-companion/contracts';
import { RECORDER_PRODUCER_ID, type DescribedKind } from '@flight-companion/fdr-client/internal';
import { armingAfter, stateTimeS } from './arming.js';
import type { KindOnDisk } from './channels.js';
import { incidentIn, logAfter } from './incidents.js';
import { LatchedRecords, MAX_LATCHED_BYTES, type LatchedRecord } from './latched.js';
import type { OpenSegment } from './open-segment.js';
import type { FlightProgress } from './progress.js';
import type { RingDrain } from './ring-drain.js';
import { autopilotOffsetOf } from './true-time.js';

const { AutopilotClock, AutopilotStateRecord, IncidentRecord, Log, Overrun, RecordsRefused } = builtinKinds;

export type Fault = PayloadOf<typeof builtinKinds.RecorderFault>['fault'];

export interface TranscriberOptions {
  readonly flight: FlightIdentity;
  readonly nowNs: () => number;
  /** Told once for each ring or kind. */
  readonly onFault: (fault: Fault, detail: string) => void;
  /** An incident of this time has just been written. */
  readonly onIncident?: (atNs: number) => void;
  /** The drain has just given a record of a kind with an expected period. */
  readonly onPeriodic?: (drain: RingDrain, kindName: string, periodMs: number) => void;
}

const ownKinds = new WeakMap<RecordKind, KindOnDisk>();
const otherClockKinds = new WeakMap<DescribedKind, KindOnDisk>();

/** Writes one record at a time into a segment's chunk, and keeps count of what is not yet committed. */
export class RecordTranscriber {
  progress: FlightProgress;
  readonly latched = new LatchedRecords();
  /** The time of the oldest record that has been written and not committed. */
  oldestNs = Infinity;
  hasUrgent = false;
  readonly #options: TranscriberOptions;
  readonly #uncounted = new Set<RingDrain>();
  readonly #unlatched = new WeakSet<DescribedKind>();

  constructor(progress: FlightProgress, options: TranscriberOptions) {
    this.progress = progress;
    this.#options = options;
  }

  /** Call it before a run of a drain's records, and `noteTime` with the last one's time after it. */
  beginRun(drain: RingDrain): void {
    this.noteTime(drain.timeNs);
    this.#uncounted.add(drain);
  }

  noteTime(atNs: number): void {
    // A time that is a little ahead must not put off the sync.
    if (atNs < this.oldestNs) this.oldestNs = Math.min(atNs, this.#options.nowNs());
    if (atNs > this.progress.lastMonoNs) this.progress.lastMonoNs = atNs;
  }

  /** Writes the record that the drain has peeked, and moves past it. */
  writeRecord(segment: OpenSegment, drain: RingDrain): void {
    const { reader } = drain;
    const { kind, seq, nextSeq: firstLost } = reader;
    if (!kind) return passOver(drain, 'a record is of a kind that the ring does not describe soundly');
    const onDisk = drain.isOtherClock ? this.#setApart(drain, kind) : kind;
    segment.beginMessage(drain.producerId, onDisk, seq, drain.timeLow, drain.timeHigh);
    try {
      reader.writePayload(kind, segment.chunk);
    } catch (error) {
      segment.cancelMessage();
      return passOver(drain, `a ${kind.name} record cannot be decoded: ${errorMessage(error)}`);
    }
    segment.endMessage();
    const publishedNs = drain.isOtherClock ? drain.ownTimeNs : drain.capturedNs;
    if (publishedNs !== undefined) segment.setPublishTime(publishedNs);
    reader.advance(true);
    drain.recorded++;
    if (kind.urgent) this.hasUrgent = true;
    if (onDisk.latched) this.#latch(segment, drain, kind, seq);
    if ((kind.name === AutopilotStateRecord.name || kind.name === AutopilotClock.name) && !drain.isOtherClock)
      this.followAutopilot({ kind, ...segment.lastMessage() }, drain.timeNs);
    if (kind.name === IncidentRecord.name)
      this.#list(incidentIn(parsed(segment.lastMessage().payload), drain.producerId), drain.timeNs);
    if (kind.name === Log.name) segment.copyLogForViewers(drain.timeNs);
    if (seq > firstLost) this.#writeOverrun(segment, drain, firstLost, seq, drain.timeNs);
    if (kind.expectedPeriodMs !== undefined)
      this.#options.onPeriodic?.(drain, kind.name, kind.expectedPeriodMs);
  }

  /** Keeps the sorties and the autopilot's date in the progress, where retention and readers find them quickly. */
  followAutopilot(
    { kind, payload, publishedNs }: Pick<LatchedRecord, 'kind' | 'payload' | 'publishedNs'>,
    atNs: number,
  ): void {
    const { progress } = this;
    const { started_at, started_mono_ns } = this.#options.flight;
    const fields = parsed(payload);
    const atS = (atNs - started_mono_ns) / 1e9;
    const capturedS = (Number(publishedNs) - started_mono_ns) / 1e9;
    if (kind.name === AutopilotStateRecord.name)
      progress.arming = armingAfter(progress.arming, stateTimeS(atS, capturedS), fields);
    if (kind.name !== AutopilotClock.name) return;
    const storedMs = Date.parse(started_at) + capturedS * 1000;
    progress.autopilotOffsetS = autopilotOffsetOf(fields, storedMs) ?? progress.autopilotOffsetS;
  }

  /** Drops after a ring's last record, and refusals, show only in its header. */
  writeLosses(segment: OpenSegment, drain: RingDrain): void {
    const { reader, producerId: producer_id } = drain;
    if (reader.damage !== undefined && !drain.hasReportedDamage) {
      drain.hasReportedDamage = true;
      const detail = `In the ring of ${producer_id}, ${reader.damage}. What is passed over counts as dropped.`;
      this.#options.onFault('ring_damaged', detail);
    }
    if (reader.hasUncountedLoss)
      this.progress.addLoss(
        'damaged_ring',
        null,
        `The header of ${producer_id}'s ring was overwritten, so some of its records may be neither recorded nor counted.`,
      );
    reader.damage = undefined;
    reader.hasUncountedLoss = false;
    if (reader.lostThrough > reader.nextSeq) {
      this.#writeOverrun(segment, drain, reader.nextSeq, reader.lostThrough, this.#options.nowNs());
      reader.skipTo(reader.lostThrough);
    }
    const refused_count = reader.cursors.refused - drain.refused;
    if (refused_count <= 0) return;
    this.writeOwn(segment, RecordsRefused, { producer_id, refused_count, last_reason: reader.lastRefusal() });
    drain.refused += refused_count;
    drain.newlyRefused += refused_count;
    this.#uncounted.add(drain);
  }

  writeOwn(segment: OpenSegment, kind: RecordKind, payload: unknown, atNs = this.#options.nowNs()): void {
    const onDisk = ownKinds.get(kind) ?? { name: kind.name, schemaText: JSON.stringify(kind.schema) };
    ownKinds.set(kind, onDisk);
    const seq = this.progress.ownSeq;
    this.progress.ownSeq++;
    segment.writeMessage(RECORDER_PRODUCER_ID, onDisk, seq, atNs, JSON.stringify(payload));
    if (kind.urgent) this.hasUrgent = true;
    if (kind === IncidentRecord) this.#list(incidentIn(payload, RECORDER_PRODUCER_ID), atNs);
    this.noteTime(atNs);
  }

  /** Brings the progress up to the last record. */
  count(): void {
    for (const drain of this.#uncounted) drain.addTo(this.progress);
    this.#uncounted.clear();
  }

  commit(): void {
    this.latched.commit();
    this.oldestNs = Infinity;
    this.hasUrgent = false;
  }

  rollBack(to: FlightProgress): void {
    this.progress = to;
    this.#uncounted.clear();
    this.latched.rollBack();
    this.commit();
  }

  #list(incident: Incident, atNs: number): void {
    const { progress } = this;
    const atS = (atNs - this.#options.flight.started_mono_ns) / 1e9;
    progress.incidents = logAfter(progress.incidents, incident, atS, progress.ending !== undefined);
    // Whatever its producer has declared.
    this.hasUrgent = true;
    this.#options.onIncident?.(atNs);
  }

  #writeOverrun(
    segment: OpenSegment,
    drain: RingDrain,
    first_seq: number,
    until: number,
    atNs: number,
  ): void {
    const overrun = { producer_id: drain.producerId, dropped_count: until - first_seq, first_seq };
    const { readThroughNs } = drain;
    const timing = readThroughNs !== undefined && {
      within_s: Math.ceil(Math.max(0, atNs - readThroughNs) / 1e6) / 1000,
    };
    this.writeOwn(segment, Overrun, { ...overrun, ...timing }, atNs);
    drain.dropped += overrun.dropped_count;
    drain.lastDropNs = atNs;
    this.#uncounted.add(drain);
  }

  #latch(segment: OpenSegment, { producerId }: RingDrain, kind: DescribedKind, seq: number): void {
    if (this.latched.set({ producerId, kind, seq, ...segment.lastMessage() }) || this.#unlatched.has(kind))
      return;
    this.#unlatched.add(kind);
    const detail = `${kind.name} of ${producerId} is recorded, but not repeated in later segments: a flight holds up to 1,024 latched records, and ${MAX_LATCHED_BYTES / 2 ** 20} MiB of them.`;
    this.#options.onFault('not_latched', detail);
  }

  #setApart(drain: RingDrain, kind: DescribedKind): KindOnDisk {
    if (!drain.hasReportedClock) {
      drain.hasReportedClock = true;
      const detail = drain.isOfAnotherBoot
        ? `The ring of ${drain.producerId} is from an earlier boot. Its records are set apart just before this flight's start, with their own times in other_clock_ns.`
        : `${drain.producerId} dates its records by another monotonic clock, as in a container's time namespace. They are set apart, dated when they were read, with their own times in other_clock_ns. Upgrade its client, or run it without that namespace.`;
      this.#options.onFault('other_clock', detail);
    }
    const apart = otherClockKinds.get(kind) ?? {
      name: kind.name,
      schemaText: kind.schemaText,
      isOtherClock: true,
    };
    otherClockKinds.set(kind, apart);
    return apart;
  }
}

const parsed = (payload: Uint8Array): unknown => JSON.parse(Buffer.from(payload).toString());

function passOver({ reader }: RingDrain, damage: string): void {
  reader.damage = damage;
  reader.advance(false);
}
