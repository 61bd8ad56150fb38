import type { FlightSummary } from '@flight-companion/contracts';

/** The least, mean and greatest of a stream of numbers. */
export class Statistics {
  count = 0;
  mean = 0;
  nonFinite = 0;
  #least = Infinity;
  #greatest = -Infinity;

  add(value: number): void {
    if (!Number.isFinite(value)) {
      this.nonFinite++;
      return;
    }
    this.count++;
    // A running mean, in a form that cannot overflow.
    this.mean += value / this.count - this.mean / this.count;
    if (value < this.#least) this.#least = value;
    if (value > this.#greatest) this.#greatest = value;
  }

  summary(): FlightSummary['vitals'][string] {
    const known = (value: number) => (this.count > 0 ? value : null);
    // Rounding must not carry the mean of a constant outside its bounds.
    const mean = Math.max(this.#least, Math.min(this.#greatest, this.mean));
    return {
      min: known(this.#least),
      mean: known(mean),
      max: known(this.#greatest),
      non_finite: this.nonFinite,
    };
  }
}
