/** The nearest-rank percentile: a value that was really measured. */
export function percentile(samples: ArrayLike<number>, share: number): number {
  return Float64Array.from(samples).sort()[Math.max(0, Math.ceil(samples.length * share) - 1)] ?? NaN;
}

const stamps = new BigUint64Array(2);
const halves = new Uint32Array(stamps.buffer);

/**
 * Times each call by itself, into `samples`, allocating nothing. Each sample includes one clock read, which is
 * not subtracted: the figure errs on the slow side, and `timerCostNs` says by how much.
 */
export function timeEach(samples: Float64Array, call: () => unknown): void {
  for (let index = 0; index < samples.length; index++) {
    stamps[0] = process.hrtime.bigint();
    call();
    stamps[1] = process.hrtime.bigint();
    samples[index] = ((halves[3] ?? 0) - (halves[1] ?? 0)) * 2 ** 32 + (halves[2] ?? 0) - (halves[0] ?? 0);
  }
}

export function timerCostNs(): number {
  const samples = new Float64Array(100_000);
  for (let round = 0; round < 3; round++) timeEach(samples, () => undefined);
  return percentile(samples, 0.5);
}

/** Numbers in [0, 1) from a seed. */
export function seededRandom(seed: number): () => number {
  let state = (Math.imul(seed, 0x9e3779b1) % 0x7ffffffe) + 0x7ffffffe;
  return () => {
    state = (state * 48_271) % 0x7fffffff;
    return state / 0x7fffffff;
  };
}
