import type { FlightSummary } from '@flight-companion/contracts';
import type { PackedSeries } from '../web/report-data.js';
import { Series } from './series.js';
import type { ThrottleTimeline } from './spans.js';

export const MAX_KINDS = 256;
export const MAX_FIELDS = 1024;
const MAX_NAME_LENGTH = 200;
const MAX_DEPTH = 16;
/** So that one laser scan does not take the room of every other kind. */
export const MAX_FIELDS_A_KIND = 256;
/** For all fields together. A bucket costs 16 bytes here, and 13 in the file. */
const BUCKET_BUDGET = 200_000;
const SHOWN_AT_FIRST = 3;
const [THROTTLED, CLEAR, UNKNOWN] = [0, 1, 2] as const;
/** As a flight has them. */
const NON_FINITE: readonly unknown[] = ['NaN', 'Infinity', '-Infinity'];
type Side = 0 | 1 | 2;

interface Field {
  readonly name: string;
  readonly series: Series;
  readonly counts: [number, number, number];
  readonly means: [number, number, number];
  readonly nonFinite: [number, number, number];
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
}

/** Charts and means of every number and boolean in the user's records, in bounded memory. */
export class UserKinds {
  /** Some kind or field was beyond the limits. */
  isCut = false;
  readonly #kinds = new Map<string, Kind>();
  readonly #fields: Field[] = [];
  readonly #range: readonly [number, number];
  readonly #throttle: ThrottleTimeline;
  #places = 0;

  constructor(range: readonly [number, number], throttle: ThrottleTimeline) {
    this.#range = range;
    this.#throttle = throttle;
  }

  add(name: string, seconds: number, payload: unknown): void {
    const kind = this.#kinds.get(name) ?? this.#addKind(name);
    if (!kind) return;
    const tone = this.#throttle.toneAt(seconds);
    const side = tone === 'bad' ? THROTTLED : tone === 'ok' ? CLEAR : UNKNOWN;
    kind.records[side]++;
    this.#visit(kind, kind.root, payload, seconds, side, 0);
  }

  summary(): FlightSummary['kinds'] {
    const durations = [this.#throttle.secondsOf('bad'), this.#throttle.secondsOf('ok')] as const;
    return this.#sorted().map(([kind, { records, fields }]) => {
      const sideOf = (side: 0 | 1) => ({
        records: records[side],
        rate_hz: durations[side] > 0 ? records[side] / durations[side] : null,
        means: Object.fromEntries(
          fields.map(({ name, counts, means }) => [name, counts[side] > 0 ? means[side] : null]),
        ),
        non_finite: Object.fromEntries(
          fields
            .filter(({ nonFinite }) => nonFinite[side] > 0)
            .map(({ name, nonFinite }) => [name, nonFinite[side]]),
        ),
      });
      return {
        kind,
        throttled: sideOf(THROTTLED),
        not_throttled: sideOf(CLEAR),
        unknown_records: records[UNKNOWN],
      };
    });
  }

  /** Those shown at first are the ones whose means differ most with the throttle, for their spread. */
  charts(): { fields: PackedSeries[]; shown: number[] } {
    const all = this.#sorted().flatMap(([kind, { fields }]) => fields.map((field) => ({ kind, field })));
    const contrast = ({ counts, series, means: [hot, cool] }: Field) =>
      counts[THROTTLED] > 0 && counts[CLEAR] > 0 ? Math.abs(hot - cool) / series.spread || 0 : 0;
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
      .set(name, { root: { path: '', children: new Map() }, fields: [], records: [0, 0, 0] })
      .get(name);
  }

  #visit(kind: Kind, place: Place, value: unknown, seconds: number, side: Side, depth: number): void {
    if (typeof value === 'number' || typeof value === 'boolean' || NON_FINITE.includes(value)) {
      const field = place.field ?? this.#addField(kind, place);
      if (!field) return;
      if (!Number.isFinite(Number(value))) {
        field.nonFinite[side]++;
        return;
      }
      field.series.add(seconds, Number(value));
      // A running mean, in a form that cannot overflow.
      const count = ++field.counts[side];
      field.means[side] += Number(value) / count - field.means[side] / count;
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
    const field: Field = (place.field = {
      name: place.path || 'value',
      series,
      counts: [0, 0, 0],
      means: [0, 0, 0],
      nonFinite: [0, 0, 0],
    });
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
