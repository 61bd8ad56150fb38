// A processor: it finds how far the ground moved between two frames, by block matching.
import type { BatchEntry } from '@flight-companion/contracts';

export interface FramePair {
  readonly width: number;
  readonly before: Uint8Array;
  readonly after: Uint8Array;
}

export interface Flow {
  readonly dx_px: number;
  readonly dy_px: number;
  /** The mean difference that is left at the best shift, in grey levels. */
  readonly residual: number;
}

const REACH_PX = 3;

export const id = 'block-matching';
export const capabilities = ['optical_flow'];

/** A real model would run the whole batch in one call here. Load it in an exported `onStart`. */
export function process(entries: readonly BatchEntry<FramePair, Flow>[]): void {
  for (const entry of entries) {
    if (entry.input.before.length === entry.input.after.length) entry.resolve(match(entry.input));
    else entry.reject('the two frames differ in size');
  }
}

function match(pair: FramePair): Flow {
  let best: Flow = { dx_px: 0, dy_px: 0, residual: Infinity };
  for (let dy_px = -REACH_PX; dy_px <= REACH_PX; dy_px++) {
    for (let dx_px = -REACH_PX; dx_px <= REACH_PX; dx_px++) {
      const residual = meanDifference(pair, dx_px, dy_px);
      if (residual < best.residual) best = { dx_px, dy_px, residual };
    }
  }
  return best;
}

function meanDifference({ width, before, after }: FramePair, dx: number, dy: number): number {
  const height = before.length / width;
  let sum = 0;
  for (let y = REACH_PX; y < height - REACH_PX; y++) {
    for (let x = REACH_PX; x < width - REACH_PX; x++) {
      sum += Math.abs((after[y * width + x] ?? 0) - (before[(y + dy) * width + x + dx] ?? 0));
    }
  }
  return sum / ((width - 2 * REACH_PX) * (height - 2 * REACH_PX));
}
