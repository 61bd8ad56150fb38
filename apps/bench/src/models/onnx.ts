import type { BatchEntry } from '@flight-companion/contracts';
import { env, InferenceSession, Tensor } from 'onnxruntime-web';
import { generateModel, INPUTS, OUTPUTS } from './onnx-file.js';

let session: InferenceSession | undefined;

export const id = 'onnx-perceptron';

export async function onStart(): Promise<void> {
  env.wasm.numThreads = 1;
  session = await InferenceSession.create(generateModel());
}

export async function process(entries: readonly BatchEntry<Float32Array, Float32Array>[]): Promise<void> {
  const batch = new Float32Array(entries.length * INPUTS);
  entries.forEach(({ input }, row) => batch.set(input, row * INPUTS));
  const outputs = await session?.run({ x0: new Tensor('float32', batch, [entries.length, INPUTS]) });
  const scores = Object.values(outputs ?? {})[0]?.data;
  if (scores instanceof Float32Array)
    entries.forEach((entry, row) => entry.resolve(scores.slice(row * OUTPUTS, (row + 1) * OUTPUTS)));
}

export const onStop = async (): Promise<void> => session?.release();
