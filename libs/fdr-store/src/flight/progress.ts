import {
  Type,
  compileValidator,
  FlightGap,
  FlightLoss,
  Outcome,
  type builtinKinds,
  type PayloadOf,
  type ProducerTotals,
} from '@flight-companion/contracts';
import type { Static } from '@sinclair/typebox';
import { Arming } from './arming.js';
import { gapOfOldest } from './gaps.js';
import { IncidentLog, NO_INCIDENTS } from './incidents.js';

/** Past this many producer ids in one flight, the totals of the rest are added up under one name. */
const MAX_PRODUCERS = 10_000;
const OTHER_PRODUCERS = '(others)';
/** Every checkpoint repeats the losses. Past this many, one more says that the list is cut. */
const MAX_LOSSES = 50;

const Count = Type.Integer({ minimum: 0 });

/** Of a flight or a segment, by retention. */
export type Deletion = PayloadOf<typeof builtinKinds.SegmentRollover>;

export const FlightEnding = Type.Object({ outcome: Outcome, exit_reason: Type.String() });
export type FlightEnding = Static<typeof FlightEnding>;

/**
 * Written in a segment's first checkpoint: the flight before it ends at `bytes` of segment `index`.
 * Whatever lies between is written again or counted from here on, so reading it too would duplicate records.
 */
const ResumePoint = Type.Object({ index: Type.Integer(), bytes: Count, is_loss: Type.Boolean() });
export type ResumePoint = Static<typeof ResumePoint>;

/** A checkpoint's state. A segment's first one is whole; the others list only the rings and producers that moved. */
const ProgressEntry = Type.Object({
  is_whole: Type.Boolean(),
  /** The resume point. These keys are stored in flights. */
  cut: Type.Optional(ResumePoint),
  own_seq: Count,
  last_mono_ns: Type.Number(),
  /** Before format 3: retention has deleted the segments before this one. */
  first_segment: Type.Optional(Count),
  /** Ring id, next seq, refusals, and since format 2 the producer id. */
  rings: Type.Array(
    Type.Union([
      Type.Tuple([Type.String(), Count, Count, Type.String()]),
      Type.Tuple([Type.String(), Count, Count]),
    ]),
  ),
  /** Rings that the flight is done with, so that recovery does not report them as missing. */
  forgotten: Type.Optional(Type.Array(Type.String())),
  clock_offset_s: Type.Optional(Type.Number()),
  autopilot_offset_s: Type.Optional(Type.Number()),
  /** These three are in a whole entry, and in one in which they have changed. */
  arming: Type.Optional(Arming),
  incidents: Type.Optional(IncidentLog),
  gaps: Type.Optional(Type.Array(FlightGap)),
  /** The chunk has a record of a latched kind. */
  has_latched: Type.Optional(Type.Boolean()),
  /** Producer id, recorded, dropped, refused. */
  producers: Type.Array(Type.Tuple([Type.String(), Count, Count, Count])),
  losses: Type.Optional(Type.Array(FlightLoss)),
  dropped_before_recovery: Type.Optional(Count),
  ending: Type.Optional(FlightEnding),
});
export type ProgressEntry = Static<typeof ProgressEntry>;

const validator = compileValidator(ProgressEntry);

export function parseProgressEntry(state: string): ProgressEntry | undefined {
  try {
    const entry: unknown = JSON.parse(state);
    return validator.is(entry) ? entry : undefined;
  } catch {
    return undefined;
  }
}

export interface RingPlace {
  readonly nextSeq: number;
  readonly refused: number;
  readonly producerId?: string | undefined;
}

/** How far each ring has been read, and the totals so far. It goes to disk with every chunk. */
export class FlightProgress {
  /** The seq of the recorder's own next record. */
  ownSeq = 0;
  lastMonoNs = 0;
  /** What retention has deleted. Like `arming` and `incidents`, it is replaced, and never changed. */
  gaps: FlightGap[] = [];
  incidents = NO_INCIDENTS;
  losses: FlightLoss[] = [];
  /** Add this to the flight's times for the board's clock. Undefined in a flight that began in format 1. */
  clockOffsetS: number | undefined;
  /** The same for the autopilot's UTC, once it has given one. */
  autopilotOffsetS: number | undefined;
  arming: Arming | undefined;
  /** Set by the first attempt at recovery, so that a later one reports the same loss. */
  droppedBeforeRecovery: number | undefined;
  /** Set with the footer. */
  ending: FlightEnding | undefined;
  readonly #rings = new Map<string, RingPlace>();
  readonly #producers = new Map<string, ProducerTotals>();
  readonly #movedRings = new Set<string>();
  readonly #forgottenRings = new Set<string>();
  readonly #movedProducers = new Set<ProducerTotals>();
  #taken: Partial<Pick<FlightProgress, 'arming' | 'incidents' | 'gaps'>> = {};

  placeOf(ringId: string): RingPlace | undefined {
    return this.#rings.get(ringId);
  }

  places(): [ringId: string, place: RingPlace][] {
    return [...this.#rings];
  }

  move(ringId: string, place: RingPlace): void {
    this.#rings.set(ringId, place);
    this.#movedRings.add(ringId);
  }

  forget(ringId: string): void {
    if (this.#rings.delete(ringId)) this.#forgottenRings.add(ringId);
    this.#movedRings.delete(ringId);
  }

  /** A loss that is not of certain bytes. Adding it again, as a recovery that was interrupted does, changes nothing. */
  addLoss(cause: FlightLoss['cause'], records: number | null, detail: string): void {
    const isOver = this.losses.length >= MAX_LOSSES;
    const loss = isOver
      ? { records: null, detail: 'There were more losses, which only the records describe.' }
      : { records, detail };
    if (!this.losses.some((known) => known.detail === loss.detail))
      this.losses = [...this.losses, { segment: null, cause, offset: null, bytes: null, ...loss }];
  }

  count(producerId: string, recorded: number, dropped: number, refused: number): void {
    const id =
      this.#producers.has(producerId) || this.#producers.size < MAX_PRODUCERS ? producerId : OTHER_PRODUCERS;
    const totals = this.#producers.get(id) ?? { producer_id: id, recorded: 0, dropped: 0, refused: 0 };
    totals.recorded += recorded;
    totals.dropped += dropped;
    totals.refused += refused;
    this.#producers.set(id, totals);
    this.#movedProducers.add(totals);
  }

  producers(): ProducerTotals[] {
    return [...this.#producers.values()].map((totals) => ({ ...totals }));
  }

  total(field: 'recorded' | 'dropped' | 'refused'): number {
    return this.producers().reduce((sum, totals) => sum + totals[field], 0);
  }

  /** What has changed since the last entry, or everything. */
  takeEntry(isWhole: boolean): ProgressEntry {
    const rings = [...this.#rings].filter(([ringId]) => isWhole || this.#movedRings.has(ringId));
    const producers = [...(isWhole ? this.#producers.values() : this.#movedProducers)];
    const forgotten = isWhole ? [] : [...this.#forgottenRings];
    const { arming, incidents, gaps } = this;
    const taken = isWhole ? {} : this.#taken;
    this.#taken = { arming, incidents, gaps };
    this.#forgottenRings.clear();
    this.#movedRings.clear();
    this.#movedProducers.clear();
    return {
      is_whole: isWhole,
      own_seq: this.ownSeq,
      last_mono_ns: this.lastMonoNs,
      rings: rings.map(([ringId, { nextSeq, refused, producerId }]) =>
        producerId === undefined ? [ringId, nextSeq, refused] : [ringId, nextSeq, refused, producerId],
      ),
      ...(forgotten.length > 0 && { forgotten }),
      ...(this.clockOffsetS !== undefined && { clock_offset_s: this.clockOffsetS }),
      ...(this.autopilotOffsetS !== undefined && { autopilot_offset_s: this.autopilotOffsetS }),
      ...(arming && arming !== taken.arming && { arming }),
      ...(incidents !== taken.incidents && { incidents }),
      ...(gaps !== taken.gaps && { gaps }),
      producers: producers.map((each) => [each.producer_id, each.recorded, each.dropped, each.refused]),
      ...(this.losses.length > 0 && { losses: this.losses }),
      ...(this.droppedBeforeRecovery !== undefined && {
        dropped_before_recovery: this.droppedBeforeRecovery,
      }),
      ...(this.ending && { ending: this.ending }),
    };
  }

  apply(entry: ProgressEntry): void {
    this.ownSeq = entry.own_seq;
    this.lastMonoNs = entry.last_mono_ns;
    this.gaps = entry.gaps ?? (entry.first_segment ? gapOfOldest(entry.first_segment) : this.gaps);
    this.incidents = entry.incidents ?? this.incidents;
    this.losses = [...(entry.losses ?? [])];
    this.droppedBeforeRecovery = entry.dropped_before_recovery;
    this.ending = entry.ending;
    this.clockOffsetS = entry.clock_offset_s;
    this.autopilotOffsetS = entry.autopilot_offset_s;
    this.arming = entry.arming ?? this.arming;
    for (const ringId of entry.forgotten ?? []) this.#rings.delete(ringId);
    for (const [ringId, nextSeq, refused, producerId] of entry.rings)
      this.#rings.set(ringId, { nextSeq, refused, producerId });
    for (const [producer_id, recorded, dropped, refused] of entry.producers) {
      this.#producers.set(producer_id, { producer_id, recorded, dropped, refused });
    }
  }

  /** Call it between chunks only: it also forgets what has moved. */
  copy(): FlightProgress {
    const copy = new FlightProgress();
    copy.apply(this.takeEntry(true));
    return copy;
  }
}
