import type { FlightSummary } from '@flight-companion/contracts';
import type { PackedSeries } from '../web/report-data.js';
import { RunningTimes } from './running-times.js';
import { Series } from './series.js';
import type { ThrottleTimeline } from './spans.js';
import { Statistics } from './statistics.js';

export const MAX_KINDS = 256;
export const MAX_FIELDS = 1024;
const MAX_NAME_LENGTH = 200;
const MAX_DEPTH = 16;
/** So that one laser scan does not take the room of every other kind. */
export const MAX_FIELDS_A_KIND = 256;
/** For all fields together. A bucket costs 16 bytes here, and 13 in the file. */
const BUCKET_BUDGET = 200_000;
/** No rate is given for a shorter time, throttled or clear. */
const MIN_RATE_S = 0.25;
const SHOWN_AT_FIRST = 3;
const [THROTTLED, CLEAR, UNKNOWN] = [0, 1, 2] as const;
/** As a flight has them. */
const NON_FINITE: readonly unknown[] = ['NaN', 'Infinity', '-Infinity'];
type Side = 0 | 1 | 2;

interface Field {
  readonly name: string;
  readonly series: Series;
  readonly overall: Statistics;
  readonly sides: readonly [throttled: Statistics, clear: Statistics];
}

/** A place in a kind's payload. */
interface Place {
  readonly path: string;
  readonly children: Map<string | number, Place>;
  field?: Field;
}

interface Kind {
  readonly root: Place;
  readonly fields: Field[];
  readonly records: [number, number, number];
  /** Those that began a producer's run. A rate counts the periods between records, of which there is one fewer. */
  readonly firsts: [number, number, number];
  readonly producers: Set<string>;
}

/** Charts and statistics of every number and boolean in the user's records, in bounded memory. */
export class UserKinds {
  /** Some kind or field was beyond the limits. */
  isCut = false;
  readonly #kinds = new Map<string, Kind>();
  readonly #fields: Field[] = [];
  readonly #range: readonly [number, number];
  readonly #throttle: ThrottleTimeline;
  readonly #running: RunningTimes;
  #places = 0;

  constructor(
    range: readonly [number, number],
    throttle: ThrottleTimeline,
    endsS: ReadonlyMap<string, readonly number[]> = new Map(),
  ) {
    this.#running = new RunningTimes(endsS);
    this.#range = range;
    this.#throttle = throttle;
  }

  add(name: string, seconds: number, payload: unknown, producerId = ''): void {
    const kind = this.#kinds.get(name) ?? this.#addKind(name);
    if (!kind) return;
    const tone = this.#throttle.toneAt(seconds);
    const side = tone === 'bad' ? THROTTLED : tone === 'ok' ? CLEAR : UNKNOWN;
    kind.records[side]++;
    if (this.#running.add(producerId, seconds)) kind.firsts[side]++;
    if (kind.producers.size < MAX_KINDS) kind.producers.add(producerId);
    this.#visit(kind, kind.root, payload, seconds, side, 0);
  }

  summary(): FlightSummary['kinds'] {
    return this.#sorted().map(([kind, { records, firsts, fields, producers }]) => {
      const runs = this.#running.of(producers);
      const sum = (values: readonly number[]) => values.reduce((total, each) => total + each, 0);
      const rate = (periods: number, seconds: number) => (seconds >= MIN_RATE_S ? periods / seconds : null);
      const sideOf = (side: 0 | 1, tone: 'bad' | 'ok') => ({
        records: records[side],
        rate_hz: rate(
          records[side] - firsts[side],
          sum(runs.map((run) => this.#throttle.secondsOf(tone, run))),
        ),
        means: Object.fromEntries(fields.map(({ name, sides }) => [name, sides[side].summary().mean])),
        non_finite: Object.fromEntries(
          fields
            .filter(({ sides }) => sides[side].nonFinite > 0)
            .map(({ name, sides }) => [name, sides[side].nonFinite]),
        ),
      });
      return {
        kind,
        records: sum(records),
        rate_hz: rate(sum(records) - sum(firsts), sum(runs.map(([fromS, toS]) => toS - fromS))),
        fields: Object.fromEntries(fields.map(({ name, overall }) => [name, overall.summary()])),
        throttled: sideOf(THROTTLED, 'bad'),
        not_throttled: sideOf(CLEAR, 'ok'),
        unknown_records: records[UNKNOWN],
      };
    });
  }

  /** Those shown at first are the ones whose means differ most with the throttle, for their spread. */
  charts(): { fields: PackedSeries[]; shown: number[] } {
    const all = this.#sorted().flatMap(([kind, { fields }]) => fields.map((field) => ({ kind, field })));
    const contrast = ({ series, sides: [hot, cool] }: Field) =>
      hot.count > 0 && cool.count > 0 ? Math.abs(hot.mean - cool.mean) / series.spread || 0 : 0;
    const ranked = all
      .map(({ field }, index) => ({ index, contrast: contrast(field) }))
      .sort((a, b) => b.contrast - a.contrast);
    return {
      fields: all.map(({ kind, field }) => field.series.pack(kind, field.name)),
      shown: ranked.slice(0, SHOWN_AT_FIRST).map(({ index }) => index),
    };
  }

  #sorted(): [string, Kind][] {
    return [...this.#kinds].sort(([a], [b]) => (a < b ? -1 : 1));
  }

  #addKind(name: string): Kind | undefined {
    if (!this.#allows(this.#kinds.size < MAX_KINDS && name.length <= MAX_NAME_LENGTH)) return undefined;
    return this.#kinds
      .set(name, {
        root: { path: '', children: new Map() },
        fields: [],
        records: [0, 0, 0],
        firsts: [0, 0, 0],
        producers: new Set(),
      })
      .get(name);
  }

  #visit(kind: Kind, place: Place, value: unknown, seconds: number, side: Side, depth: number): void {
    if (typeof value === 'number' || typeof value === 'boolean' || NON_FINITE.includes(value)) {
      const field = place.field ?? this.#addField(kind, place);
      if (!field) return;
      const number = Number(value);
      field.overall.add(number);
      if (side !== UNKNOWN) field.sides[side].add(number);
      if (Number.isFinite(number)) field.series.add(seconds, number);
    } else if (typeof value === 'object' && value !== null && this.#allows(depth < MAX_DEPTH)) {
      for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
        const item = (value as Record<string | number, unknown>)[key];
        const child =
          typeof item === 'string' && !NON_FINITE.includes(item)
            ? undefined
            : (place.children.get(key) ?? this.#addPlace(kind, place, key));
        if (child) this.#visit(kind, child, item, seconds, side, depth + 1);
      }
    }
  }

  #addPlace(kind: Kind, parent: Place, key: string | number): Place | undefined {
    if (!this.#allows(this.#places < 4 * MAX_FIELDS && kind.fields.length < MAX_FIELDS_A_KIND))
      return undefined;
    // A key with a dot in it must not pass for a nested one.
    const isPlain = typeof key === 'string' && /^[^.["]+$/.test(key);
    const path = isPlain
      ? `${parent.path}${parent.path && '.'}${key}`
      : `${parent.path}[${JSON.stringify(key)}]`;
    if (!this.#allows(path.length <= MAX_NAME_LENGTH)) return undefined;
    this.#places++;
    return parent.children.set(key, { path, children: new Map() }).get(key);
  }

  #addField(kind: Kind, place: Place): Field | undefined {
    if (!this.#allows(this.#fields.length < MAX_FIELDS && kind.fields.length < MAX_FIELDS_A_KIND))
      return undefined;
    const series = new Series(this.#range, this.#fields[0]?.series.buckets);
    const field: Field = {
      name: place.path || 'value',
      series,
      overall: new Statistics(),
      sides: [new Statistics(), new Statistics()],
    };
    place.field = field;
    kind.fields.push(field);
    if (this.#fields.push(field) * series.buckets > BUCKET_BUDGET)
      for (const each of this.#fields) each.series.halve();
    return field;
  }

  #allows(isWithinLimit: boolean): boolean {
    this.isCut ||= !isWithinLimit;
    return isWithinLimit;
  }
}
