import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { Worker } from 'node:worker_threads';
import type { FlightSummary } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import type { Bench, Figure } from '../figure.js';
import { cpuPercent, cpuSeconds, peakMegabytes } from '../processes.js';
import { pace, record } from '../recording.js';
import { Imu, noisyImu } from '../records.js';
import { companionBin, inWorkspace } from '../workspace.js';
import type { LongFlight } from './long-flight-thread.js';

const SPIKE_C = 120;
const EIGHT_HOURS_S = 8 * 3600;

const tenfold = (name: string, small: number, large: number, unit: string, method: string): Figure => ({
  name,
  value: large / small,
  unit: 'x',
  target: { at_most: 10 },
  method: `${small.toPrecision(3)} to ${large.toPrecision(3)} ${unit}; ${method}`,
});

function recorderPercent(producers: number, rateHz: number, seconds: number): Promise<number> {
  return inWorkspace(async (workspace) => {
    const { runtimeDir } = workspace;
    const clients = Array.from({ length: producers }, (_, index) =>
      FdrClient.open({ producerId: `p${index}`, runtimeDir, capacityBytes: 512 * 1024 }),
    );
    const publish = (forS: number) => pace(clients, Imu, noisyImu(5000), rateHz, forS);
    const { result, dropped } = await record(workspace, async (_, { pid = 0 }) => {
      await publish(seconds / 2);
      return cpuPercent([pid], () => publish(seconds));
    }).finally(() => clients.forEach((client) => client.close()));
    return dropped === 0 ? result : NaN;
  });
}

export const scalingBench: Bench = {
  name: 'scaling',
  isSlow: true,
  async run(scale) {
    const seconds = 8 * scale;
    const base = await recorderPercent(10, 100, seconds);
    const many = await recorderPercent(100, 100, seconds);
    const fast = await recorderPercent(10, 1000, seconds);
    return [
      tenfold(
        "the recorder's CPU at ten times the producers",
        base,
        many,
        '% of a core',
        '10 and 100 producers, each at 100 records a second',
      ),
      tenfold(
        "the recorder's CPU at ten times the rate",
        base,
        fast,
        '% of a core',
        '10 producers, each at 100 and at 1,000 records a second',
      ),
    ];
  },
};

async function measureCommand(args: string[], keepsOutput = false) {
  const startMs = performance.now();
  const child = spawn(process.execPath, [companionBin(), ...args], {
    stdio: ['ignore', keepsOutput ? 'pipe' : 'ignore', 'inherit'],
  });
  let peakMb = 0;
  const timer = setInterval(() => {
    peakMb = Math.max(peakMb, peakMegabytes(child.pid ?? 0));
  }, 20);
  const [output] = await Promise.all([child.stdout ? text(child.stdout) : '', once(child, 'exit')]).finally(
    () => clearInterval(timer),
  );
  return { seconds: child.exitCode === 0 ? (performance.now() - startMs) / 1000 : NaN, peakMb, output };
}

function flyAndRead(seconds: number) {
  return inWorkspace(async (workspace) => {
    const workerData: LongFlight = {
      runtimeDir: workspace.runtimeDir,
      seconds,
      rateHz: 200,
      spikeC: SPIKE_C,
    };
    const { NODE_OPTIONS: options = '' } = process.env;
    const clock = new URL(
      `${import.meta.resolve('#package/dist/benches/leaping-clock.js')}?seconds=${seconds}`,
    );
    process.env.NODE_OPTIONS = `${options} --import ${clock.href}`;
    const { dir, result: recorder } = await record(workspace, async (_, { pid = 0 }) => {
      process.env.NODE_OPTIONS = options;
      if (pid > 0) process.kill(pid, 'SIGUSR2');
      await once(
        new Worker(new URL(import.meta.resolve('#package/dist/benches/long-flight-thread.js')), {
          workerData,
        }),
        'message',
      );
      return { seconds: cpuSeconds([pid]), peakMb: peakMegabytes(pid) };
    });
    const out = join(workspace.flightsDir, 'report.html');
    const report = await measureCommand(['flights', 'report', dir, '--json', '--out', out], true);
    const { peak_gpu_temp_c, records_lost, records } = JSON.parse(report.output) as FlightSummary;
    const fileMb = peak_gpu_temp_c === SPIKE_C && records_lost === 0 ? statSync(out).size / 1e6 : NaN;
    return { recorder, report, fileMb, records, export: await measureCommand(['flights', 'export', dir]) };
  });
}

export const lengthBench: Bench = {
  name: 'length',
  isSlow: true,
  async run(scale) {
    const seconds = EIGHT_HOURS_S * Math.min(1, scale);
    const short = await flyAndRead(seconds / 10);
    const long = await flyAndRead(seconds);
    const method = `${seconds / 3600} h at 200 records a second: ${long.records} records`;
    const growth = (['recorder', 'export', 'report'] as const).map((part) =>
      tenfold(
        `${part} time at ten times the length`,
        short[part].seconds,
        long[part].seconds,
        's',
        `peak RSS ${short[part].peakMb.toFixed(0)} and ${long[part].peakMb.toFixed(0)} MB`,
      ),
    );
    return [
      ...growth,
      {
        name: 'the export of a long flight, peak RSS',
        value: long.export.peakMb,
        unit: 'MB',
        target: { at_most: 300 },
        method,
      },
      {
        name: 'the report of a long flight, time',
        value: long.report.seconds,
        unit: 's',
        target: { at_most: 60 },
        method,
      },
      {
        name: 'the report of a long flight, peak RSS',
        value: long.report.peakMb,
        unit: 'MB',
        target: { at_most: 300 },
        method,
      },
      {
        name: 'the report of a long flight, file size',
        value: long.fileMb,
        unit: 'MB',
        target: { at_most: 5 },
        method,
      },
    ];
  },
};
