import type { Tone } from './health.js';

export type Span = readonly [fromS: number, toS: number, tone: Tone, label: string];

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
  /** Its spans are moments, each drawn as a tick with its text beside it. */
  readonly hasTicks?: boolean;
}

export interface ChartData {
  readonly title: string;
  /** Each one's `field` is its label. */
  readonly lines: readonly PackedSeries[];
}

export interface ReportData {
  readonly range: [number, number];
  /** Shades the charts. */
  readonly throttle: readonly Span[];
  readonly marks: readonly Span[];
  readonly lanes: readonly Swimlane[];
  readonly charts: readonly ChartData[];
  /** Those that can be picked. */
  readonly fields: readonly PackedSeries[];
  /** The fields that are charted at first, by index. */
  readonly shown: readonly number[];
}
