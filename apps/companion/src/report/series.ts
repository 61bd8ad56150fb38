import type { PackedSeries } from '../web/report-data.js';

const MAX_BUCKETS = 16_384;
const FLOAT32_MAX = 3.4e38;

const base64 = ({ buffer }: Uint16Array | Float32Array) => Buffer.from(buffer).toString('base64');

/** The least and the greatest value in each of a fixed number of time buckets. */
export class Series {
  readonly #startS: number;
  #bucketS: number;
  #least: Float64Array;
  #greatest: Float64Array;

  constructor([startS, endS]: readonly [number, number], buckets = MAX_BUCKETS) {
    this.#startS = startS;
    this.#bucketS = (endS - startS) / buckets;
    this.#least = new Float64Array(buckets).fill(Infinity);
    this.#greatest = new Float64Array(buckets).fill(-Infinity);
  }

  get buckets(): number {
    return this.#least.length;
  }

  /** From the least value to the greatest. */
  get spread(): number {
    return Math.max(...this.#greatest) - Math.min(...this.#least);
  }

  add(seconds: number, value: number): void {
    const bucket = Math.max(
      0,
      Math.min(this.#least.length - 1, Math.floor((seconds - this.#startS) / this.#bucketS)),
    );
    if (value < (this.#least[bucket] ?? 0)) this.#least[bucket] = value;
    if (value > (this.#greatest[bucket] ?? 0)) this.#greatest[bucket] = value;
  }

  /** Merges each pair of buckets. */
  halve(): void {
    const merge = (values: Float64Array, pick: (a: number, b: number) => number) =>
      Float64Array.from({ length: values.length / 2 }, (_, index) =>
        pick(values[2 * index] ?? 0, values[2 * index + 1] ?? 0),
      );
    this.#least = merge(this.#least, Math.min);
    this.#greatest = merge(this.#greatest, Math.max);
    this.#bucketS *= 2;
  }

  pack(kind: string, field: string): PackedSeries {
    const used = Uint16Array.from(this.#least.keys()).filter((bucket) => this.#least[bucket] !== Infinity);
    // The median, because one wild value as the base would cost all the others their precision.
    const base = Float64Array.from(used, (bucket) => this.#least[bucket] ?? 0).sort()[used.length >> 1] ?? 0;
    const values = Float32Array.from({ length: 2 * used.length }, (_, index) => {
      const value = (index % 2 === 0 ? this.#least : this.#greatest)[used[index >> 1] ?? 0] ?? 0;
      return Math.max(-FLOAT32_MAX, Math.min(FLOAT32_MAX, value - base));
    });
    return {
      kind,
      field,
      startS: this.#startS,
      bucketS: this.#bucketS,
      base,
      buckets: base64(used),
      values: base64(values),
    };
  }
}
