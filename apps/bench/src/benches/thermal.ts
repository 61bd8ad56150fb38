import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { systemClock, TelemetryUnavailableError, type ThermalConfig } from '@flight-companion/contracts';
import { SimulatedOrin, ThermalStatePublisher } from '@flight-companion/thermal-publisher';
import type { Bench } from '../figure.js';
import { percentile, seededRandom } from '../timing.js';
import { inWorkspace, quietLogger } from '../workspace.js';
import type { ReadTimes } from './read-thread.js';

const GIVE_UP_NS = 3e9;
const now = () => systemClock.monotonicNs();

async function withPublisher<T>(
  config: Partial<ThermalConfig>,
  work: (publisher: ThermalStatePublisher) => Promise<T>,
): Promise<T> {
  const publisher = new ThermalStatePublisher({ config, logger: quietLogger });
  await publisher.start();
  try {
    return await work(publisher);
  } finally {
    await publisher.stop();
  }
}

function withSimulated<T>(
  pollHz: number,
  work: (publisher: ThermalStatePublisher, board: SimulatedOrin) => Promise<T>,
): Promise<T> {
  return inWorkspace(({ runtimeDir }) => {
    const board = new SimulatedOrin(join(runtimeDir, 'sys'));
    return withPublisher(
      { thermal_source: 'sysfs', sysfs_root: board.root, nvml_library: 'off', thermal_poll_hz: pollHz },
      (publisher) => work(publisher, board),
    );
  });
}

async function until(isDone: () => boolean): Promise<void> {
  for (const startNs = now(); !isDone() && now() - startNs < GIVE_UP_NS;) await sleep(1);
}

export const readBench: Bench = {
  name: 'read',
  run: (scale) =>
    withSimulated(100, async ({ handle }) => {
      const calls = Math.ceil(5e6 * scale);
      const worker = new Worker(new URL(import.meta.resolve('#package/dist/benches/read-thread.js')), {
        workerData: { handle, calls },
      });
      const [times] = (await once(worker, 'message')) as [ReadTimes];
      const method = `${calls} calls timed one by one, the state changing at 100 Hz; p50 ${times.p50Ns} ns; each includes ${times.timerNs} ns of timer`;
      const p99 = { value: times.isAvailable ? times.p99Ns : NaN, unit: 'ns' } as const;
      return [
        {
          name: 'read() from a worker thread, p99',
          ...p99,
          target: { at_most: 1000 },
          is_requirement: true,
          method,
        },
        {
          name: 'read() p99, against its tighter goal',
          ...p99,
          target: { at_most: 250 },
          method: 'the same calls',
        },
        {
          name: 'read() / a clock read and an Atomics.load',
          value: times.isAvailable ? times.besideFloor.ratio : NaN,
          unit: 'x',
          target: { at_most: 1.5 },
          method: `${times.besideFloor.ours.toFixed(1)} ns against ${times.besideFloor.theirs.toFixed(1)} ns; ${times.besideFloor.spread}`,
        },
      ];
    }),
};

export const pollBench: Bench = {
  name: 'poll',
  async run(scale) {
    const pollHz = 20;
    const periodNs = 1e9 / pollHz;
    const measure = async (publisher: ThermalStatePublisher) => {
      const originNs = publisher.read().measured_at_ns;
      const lateMs: number[] = [];
      for (let lastNs = originNs; lateMs.length < 100 * scale;) {
        const dueNs = originNs + (Math.floor((lastNs - originNs) / periodNs) + 1) * periodNs;
        await until(() => publisher.read().measured_at_ns >= dueNs);
        const state = publisher.read();
        const isFresh = state.is_telemetry_available && state.measured_at_ns >= dueNs;
        lastNs = isFresh ? state.measured_at_ns : now();
        lateMs.push(isFresh ? (lastNs - dueNs) / 1e6 : Infinity);
      }
      return { lateMs, source: publisher.source ?? '' };
    };
    const { lateMs, source } = await withPublisher({ thermal_poll_hz: pollHz }, measure).catch(
      async (error: unknown) => {
        if (!(error instanceof TelemetryUnavailableError)) throw error;
        return {
          ...(await withSimulated(pollHz, measure)),
          source: 'a simulated Orin (this machine has no sensors)',
        };
      },
    );
    const method = `${lateMs.length} polls of ${source}, from when each was due to its finished state; p50 ${percentile(lateMs, 0.5).toFixed(2)} ms`;
    return [
      {
        name: 'poll, p99',
        value: percentile(lateMs, 0.99),
        unit: 'ms',
        target: { at_most: 100 },
        is_requirement: true,
        method,
      },
    ];
  },
};

export const flipBench: Bench = {
  name: 'flip',
  run: (scale) =>
    withSimulated(1, async (publisher, board) => {
      const random = seededRandom(1);
      const delaysMs: number[] = [];
      for (let flip = 0; flip < 100 * scale; flip++) {
        await sleep(random() * 100);
        const isThrottled = flip % 2 === 0;
        const startNs = now();
        board.setGpuTemp(isThrottled ? 100 : 90);
        await until(
          () =>
            publisher.read().is_throttle_known && publisher.read().thermal_throttle_active === isThrottled,
        );
        delaysMs.push((now() - startNs) / 1e6);
      }
      const method = `${delaysMs.length} flips of a simulated Orin at random moments, thermal_poll_hz = 1; p50 ${percentile(delaysMs, 0.5).toFixed(0)} ms`;
      return [
        {
          name: 'throttle flip to read(), p99',
          value: percentile(delaysMs, 0.99),
          unit: 'ms',
          target: { at_most: 150 },
          is_requirement: true,
          method,
        },
      ];
    }),
};
