import type { Position } from '../verdict/aircraft.js';

const MAX_POINTS = 3000;
/** A position that is further in time than this says nothing of where something happened. */
const MAX_GAP_S = 5;

export interface TrackPoint {
  readonly atS: number;
  readonly latDeg: number;
  readonly lonDeg: number;
  /** The positions before it are too long ago to be joined to it. */
  readonly isAfterGap: boolean;
}

/** Where the aircraft was, in a bounded number of points. The last one is always the last that was recorded. */
export class Track {
  #points: TrackPoint[] = [];
  #stepS = 0;

  get points(): readonly TrackPoint[] {
    return this.#points;
  }

  add(atS: number, { lat_deg: latDeg, lon_deg: lonDeg }: Position): void {
    if (typeof latDeg !== 'number' || typeof lonDeg !== 'number') return;
    const isAfterGap = atS - (this.#points.at(-1)?.atS ?? -Infinity) > MAX_GAP_S;
    this.#keep({ atS, latDeg, lonDeg, isAfterGap });
    while (this.#points.length > MAX_POINTS) {
      const all = this.#points.splice(0);
      this.#stepS = Math.max(0.4, 2 * this.#stepS);
      for (const point of all) this.#keep(point);
      // Every point is beside a gap.
      if (this.#stepS > 1e6) this.#points = all.filter((_, index) => (all.length - index) % 2 === 1);
    }
  }

  /** Between the two points around that time. Undefined in a gap. */
  at(atS: number): TrackPoint | undefined {
    const index = this.#points.findLastIndex((point) => point.atS <= atS);
    const before = this.#points[index];
    const after = this.#points[index + 1];
    if (!before || !after || after.isAfterGap)
      return [before, after].find((point) => point && Math.abs(point.atS - atS) <= MAX_GAP_S);
    const share = (atS - before.atS) / (after.atS - before.atS);
    const between = (from: number, change: number) => from + share * change;
    const latDeg = between(before.latDeg, after.latDeg - before.latDeg);
    return { atS, latDeg, lonDeg: between(before.lonDeg, eastOf(after, before)), isAfterGap: false };
  }

  /** It takes the place of the last point, unless that is needed. */
  #keep(point: TrackPoint): void {
    const before = this.#points.at(-2);
    const last = this.#points.at(-1);
    if (before && last && !last.isAfterGap && !point.isAfterGap && last.atS - before.atS < this.#stepS)
      this.#points.pop();
    this.#points.push(point);
  }
}

/** In degrees, also across the date line. */
export const eastOf = (point: TrackPoint, origin: TrackPoint): number =>
  ((point.lonDeg - origin.lonDeg + 540) % 360) - 180;
