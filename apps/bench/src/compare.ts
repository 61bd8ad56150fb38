import { percentile } from './timing.js';

export interface Comparison {
  /** The median of each arm's results. */
  readonly ours: number;
  readonly theirs: number;
  /** The median of the rounds' ratios, and their range as text. */
  readonly ratio: number;
  readonly spread: string;
}

type Arm = () => number | Promise<number>;

/**
 * Runs two arms in turn, after one round of warming up, and swaps who goes first each round,
 * so that a drift in the machine's speed falls on both.
 */
export async function compare(
  rounds: number,
  ours: Arm,
  theirs: Arm,
  ratioOf: (ours: number, theirs: number) => number,
): Promise<Comparison> {
  const results: { ours: number; theirs: number }[] = [];
  for (let round = -1; round < Math.max(2, Math.round(rounds)); round++) {
    const result =
      round % 2 === 0
        ? { ours: await ours(), theirs: await theirs() }
        : { theirs: await theirs(), ours: await ours() };
    if (round >= 0) results.push(result);
  }
  const ratios = results.map((result) => ratioOf(result.ours, result.theirs));
  const median = (arm: 'ours' | 'theirs') =>
    percentile(
      results.map((result) => result[arm]),
      0.5,
    );
  const spread = `${Math.min(...ratios).toPrecision(3)} to ${Math.max(...ratios).toPrecision(3)} in ${ratios.length} rounds`;
  return { ours: median('ours'), theirs: median('theirs'), ratio: percentile(ratios, 0.5), spread };
}

export const oursOverTheirs = (ours: number, theirs: number): number => ours / theirs;
export const theirsOverOurs = (ours: number, theirs: number): number => theirs / ours;

/** The mean time of one awaited call. */
export async function meanNs(calls: number, call: () => unknown): Promise<number> {
  const startMs = performance.now();
  for (let done = 0; done < calls; done++) await call();
  return ((performance.now() - startMs) * 1e6) / calls;
}

/** A peer is a development dependency, so a device may lack it. */
export function isInstalled(name: string): boolean {
  try {
    return import.meta.resolve(name) !== '';
  } catch {
    return false;
  }
}
