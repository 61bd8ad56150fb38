import type { BatchEntry } from '@flight-companion/contracts';

export const WIDTH = 256;
const LAYERS = 24;
const weights = Float32Array.from({ length: WIDTH * WIDTH }, (_, at) => Math.sin(at) / 8);

export const id = 'dense';

/** A stack of dense layers in plain JavaScript: a couple of milliseconds of real work, on any device. */
export function process(entries: readonly BatchEntry<Float32Array, number>[]): void {
  for (const entry of entries) {
    let values = entry.input;
    for (let layer = 0; layer < LAYERS; layer++) values = apply(values);
    entry.resolve(values[0] ?? 0);
  }
}

function apply(input: Float32Array): Float32Array {
  const output = new Float32Array(WIDTH);
  for (let row = 0; row < WIDTH; row++) {
    let sum = 0;
    for (let column = 0; column < WIDTH; column++)
      sum += (weights[row * WIDTH + column] ?? 0) * (input[column] ?? 0);
    output[row] = Math.tanh(sum);
  }
  return output;
}
