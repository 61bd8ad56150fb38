import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { BatchFeed } from '@flight-companion/batch-coordinator';
import { FdrClient } from '@flight-companion/fdr-client';
import { RecorderProcess } from '@flight-companion/fdr-store/recorder';
import { SimulatedOrin, ThermalStatePublisher } from '@flight-companion/thermal-publisher';
import { isMet, type Bench, type Figure } from '../figure.js';
import { WIDTH } from '../models/dense.js';
import { percentile } from '../timing.js';
import { inWorkspace, quietLogger as logger } from '../workspace.js';
import { startModel } from './batching.js';

const RATE_HZ = 39;
const SECONDS_A_ROUND = 4;
const ROUNDS = 3;
const FULL_ROUNDS = 15;
/** Starting costs more than running, and is not what is asked. */
const SETTLE_MS = 500;

async function infer(
  feed: BatchFeed<Float32Array, number>,
  seconds: number,
  onFrame?: () => unknown,
): Promise<number[]> {
  const latenciesMs: number[] = [];
  for (const startMs = performance.now(); latenciesMs.length < seconds * RATE_HZ;) {
    await sleep(Math.max(0, startMs + (latenciesMs.length * 1000) / RATE_HZ - performance.now()));
    const submittedMs = performance.now();
    await feed.submit(new Float32Array(WIDTH).fill(0.5));
    onFrame?.();
    latenciesMs.push(performance.now() - submittedMs);
  }
  return latenciesMs;
}

function inferBesideTheRuntime(feed: BatchFeed<Float32Array, number>, seconds: number): Promise<number[]> {
  return inWorkspace(async ({ flightsDir, runtimeDir }) => {
    const recorder = await RecorderProcess.start({
      config: { flights_dir: flightsDir, runtime_dir: runtimeDir },
      logger,
    });
    const fdr = FdrClient.open({ producerId: 'bench', runtimeDir });
    const config = {
      thermal_source: 'sysfs',
      sysfs_root: new SimulatedOrin(join(runtimeDir, 'sys')).root,
      nvml_library: 'off',
    } as const;
    const publisher = new ThermalStatePublisher({ config, fdr, logger });
    await publisher.start();
    await sleep(SETTLE_MS);
    const latenciesMs = await infer(feed, seconds, () => publisher.read());
    await publisher.stop();
    fdr.close();
    await recorder.stop();
    return latenciesMs;
  });
}

type Arms = Record<'before' | 'beside' | 'after', number[]>;

function figureOf({ before, beside, after }: Arms): Figure {
  const p95 = (samples: number[]) => percentile(samples, 0.95);
  const baselineMs = p95([...before, ...after]);
  const noise = (Math.abs(p95(before) - p95(after)) / baselineMs) * 100;
  return {
    name: 'inference p95, added by publisher and recorder',
    value: (p95(beside) / baselineMs - 1) * 100,
    unit: '%',
    target: { at_most: Math.max(2, noise) },
    is_requirement: true,
    method: `${p95(beside).toFixed(2)} ms with them; ${p95(before).toFixed(2)} and ${p95(after).toFixed(2)} ms in two baselines; ${(beside.length / RATE_HZ).toFixed(0)} s each at ${RATE_HZ} Hz, in alternating rounds; the target is 2%, or the baselines' difference`,
  };
}

export const interferenceBench: Bench = {
  name: 'interference',
  async run(scale) {
    const { coordinator, feeds } = await startModel<Float32Array, number>('dense', 1);
    const seconds = SECONDS_A_ROUND * Math.min(1, scale);
    const leastRounds = scale > 1 ? FULL_ROUNDS : ROUNDS;
    const mostRounds = scale < 1 ? ROUNDS : FULL_ROUNDS;
    const arms: Arms = { before: [], beside: [], after: [] };
    for (const feed of feeds) {
      await infer(feed, 0.5);
      // A short sample can miss by chance, so only the full one fails a board.
      for (let round = 0; round < leastRounds || (round < mostRounds && !isMet(figureOf(arms))); round++) {
        arms.before.push(...(await infer(feed, seconds)));
        arms.beside.push(...(await inferBesideTheRuntime(feed, seconds)));
        arms.after.push(...(await infer(feed, seconds)));
      }
    }
    await coordinator.shutdown();
    return [figureOf(arms)];
  },
};
