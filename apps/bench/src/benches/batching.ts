import { Worker } from 'node:worker_threads';
import { BatchCoordinator, BatchFeed } from '@flight-companion/batch-coordinator';
import type { BatchConfig } from '@flight-companion/contracts';
import { compare, isInstalled, meanNs, oursOverTheirs, theirsOverOurs } from '../compare.js';
import type { Bench, Figure } from '../figure.js';
import { INPUTS } from '../models/onnx-file.js';
import { quietLogger } from '../workspace.js';

const ECHO_THREAD = `const { parentPort } = require('node:worker_threads'); parentPort.on('message', (value) => parentPort.postMessage(value));`;
const microseconds = (ns: number) => `${(ns / 1000).toFixed(1)} µs`;

export async function startModel<Input, Output>(
  model: string,
  feedCount: number,
  config: Partial<BatchConfig> = {},
) {
  const processor = new URL(import.meta.resolve(`#package/dist/models/${model}.js`));
  const coordinator = await BatchCoordinator.start<Input, Output>({ processor, config, logger: quietLogger });
  const feeds = Array.from(
    { length: feedCount },
    (_, index) => new BatchFeed(coordinator.createFeed(`feed${index}`)),
  );
  return { coordinator, feeds };
}

export const coordinatorBench: Bench = {
  name: 'coordinator',
  async run(scale) {
    const { coordinator, feeds } = await startModel('echo', 1);
    const submit = (input: unknown) => feeds[0]?.submit(input);
    const bare = new Worker(ECHO_THREAD, { eval: true });
    let answer: (value: unknown) => void = () => undefined;
    bare.on('message', (value) => answer(value));
    const roundTrip = (input: unknown) =>
      new Promise((done) => {
        answer = done;
        bare.postMessage(input);
      });
    const item = { frame: 1, camera: 'left' };
    const overhead = await compare(
      9 * scale,
      () => meanNs(3000, () => submit(item)),
      () => meanNs(3000, () => roundTrip(item)),
      oursOverTheirs,
    );

    const roundTripsOf = (bytes: number) => {
      let frame: unknown = new Uint8Array(bytes).fill(1).buffer;
      return () =>
        meanNs(1000, async () => {
          frame = await submit(frame);
        });
    };
    const size = await compare(9 * scale, roundTripsOf(6e6), roundTripsOf(1000), oursOverTheirs);
    await Promise.all([coordinator.shutdown(), bare.terminate()]);
    return [
      {
        name: 'one item through the coordinator / postMessage',
        value: overhead.ratio,
        unit: 'x',
        target: { at_most: 1.5 },
        method: `${microseconds(overhead.ours)} against ${microseconds(overhead.theirs)} for a bare round trip; ${overhead.spread}`,
      },
      {
        name: 'a 6 MB frame / a 1 kB frame',
        value: size.ratio,
        unit: 'x',
        target: { at_most: 2 },
        method: `${microseconds(size.ours)} against ${microseconds(size.theirs)}, moved there and back; ${size.spread}`,
      },
    ];
  },
};

export const onnxBench: Bench = {
  name: 'onnx',
  async run(scale): Promise<Figure[]> {
    if (!isInstalled('onnxruntime-web')) return [];
    const start = (max_batch_size: number) =>
      startModel<Float32Array, Float32Array>('onnx', 8, { max_batch_size, queue_capacity: 8 });
    const batched = await start(8);
    const single = await start(1);
    const perItemNs = async ({ feeds }: typeof batched) =>
      (await meanNs(40, () =>
        Promise.all(feeds.map((feed) => feed.submit(new Float32Array(INPUTS).fill(0.5)))),
      )) / feeds.length;
    const result = await compare(
      5 * scale,
      () => perItemNs(batched),
      () => perItemNs(single),
      theirsOverOurs,
    );
    await Promise.all([batched.coordinator.shutdown(), single.coordinator.shutdown()]);
    const method = `${(1e9 / result.ours).toFixed(0)} items a second in batches of 8, ${(1e9 / result.theirs).toFixed(0)} one at a time; a generated perceptron of 1.6 M weights on onnxruntime-web; ${result.spread}`;
    return [
      {
        name: 'ONNX throughput, batched / one call an item',
        value: result.ratio,
        unit: 'x',
        target: null,
        method,
      },
    ];
  },
};
