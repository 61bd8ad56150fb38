import type { Span } from './chart.js';

/** One field over time: the least and the greatest value in each bucket that has any. The arrays are in base64. */
export interface PackedSeries {
  readonly kind: string;
  readonly field: string;
  readonly startS: number;
  readonly bucketS: number;
  /** Added to every value, so that large values keep their small changes in 32 bits. */
  readonly base: number;
  /** Uint16. */
  readonly buckets: string;
  /** Float32: least, greatest, least, greatest, and so on. */
  readonly values: string;
}

export interface Swimlane {
  readonly name: string;
  readonly spans: readonly Span[];
}

export interface ReportData {
  readonly range: [number, number];
  /** The first is the throttle's, which also shades the charts. */
  readonly lanes: readonly Swimlane[];
  readonly marks: readonly Span[];
  readonly thermal: readonly [cpu: PackedSeries, gpu: PackedSeries, clock: PackedSeries];
  readonly fields: readonly PackedSeries[];
  /** The fields that are charted at first, by index. */
  readonly shown: readonly number[];
}
