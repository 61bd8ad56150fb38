export interface BackoffRules {
  readonly firstMs: number;
  /** Each delay is twice the last, plus `stepMs`, up to this. Default: `firstMs`, a fixed delay. */
  readonly maxMs?: number;
  readonly stepMs?: number;
  /** An attempt that lasted this long was no crash loop, so the delays start again. Default: never. */
  readonly stableAfterMs?: number;
}

/** The delays between attempts. It reads no clock and sets no timer. */
export class Backoff {
  /** Failures since the start, the last `reset` or the last stable attempt. */
  failures = 0;
  readonly #rules: BackoffRules;

  constructor(rules: BackoffRules) {
    this.#rules = rules;
  }

  /** Counts the failure of an attempt that lasted `ranForMs`, and returns the delay before the next one. */
  next(ranForMs = 0): number {
    const { firstMs, maxMs = firstMs, stepMs = 0 } = this.#rules;
    this.noteRun(ranForMs);
    // The exponent is capped, because 0 times Infinity is NaN.
    const doublings = Math.min(64, this.failures);
    this.failures++;
    return Math.min(maxMs, (firstMs + stepMs) * 2 ** doublings - stepMs);
  }

  /** For an attempt that ended without a failure to count. */
  noteRun(ranForMs: number): void {
    if (ranForMs >= (this.#rules.stableAfterMs ?? Infinity)) this.reset();
  }

  reset(): void {
    this.failures = 0;
  }
}
