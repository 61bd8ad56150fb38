import { spawn, spawnSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { FdrClient } from '@flight-companion/fdr-client';
import { withCompanion, type CompanionRun } from '../companion-run.js';
import { compare, meanNs, oursOverTheirs } from '../compare.js';
import type { Bench, Figure } from '../figure.js';
import { cpuPercent, privateMegabytes, processTree, pssMegabytes } from '../processes.js';
import { pace } from '../recording.js';
import { Imu, noisyImu } from '../records.js';
import { percentile } from '../timing.js';
import { companionBin } from '../workspace.js';

const RATE_HZ = 200;
/** Some seconds after a start, Node gives memory back, which costs more than minutes of idling. */
const SETTLE_S = 16;
const IDLE_S = 20;
const LOAD_S = 20;

/** The recorder's idle poll, and the check of the throttle indicator. */
const WAKE_PERIODS_MS = [220, 100];

/** Node processes that wake as often as the companion's must, and do nothing. */
function startIdleProcesses() {
  return WAKE_PERIODS_MS.map((periodMs) =>
    spawn(process.execPath, ['-e', `setInterval(() => {}, ${periodMs}).unref(); process.stdin.resume()`], {
      stdio: ['pipe', 'ignore', 'ignore'],
    }),
  );
}

async function startUp(scale: number): Promise<Figure> {
  const readyMs: number[] = [];
  while (readyMs.length < 5 * scale)
    readyMs.push(await withCompanion('', (run) => Promise.resolve(run.readyMs)));
  return {
    name: 'the companion, from start to ready',
    value: percentile(readyMs, 0.5),
    unit: 'ms',
    target: { at_most: 700 },
    method: `the median of ${readyMs.length} starts, which took ${Math.min(...readyMs).toFixed(0)} to ${Math.max(...readyMs).toFixed(0)} ms`,
  };
}

/** A second companion, without vitals, idles in the same seconds. */
function idle(run: CompanionRun, label: string, scale: number): Promise<Figure[]> {
  return withCompanion('[vitals]\nenabled = false\n', async (bare) => {
    const idleProcesses = startIdleProcesses();
    try {
      await sleep(SETTLE_S * Math.min(1, scale) * 1000);
      const pids = processTree(run.pid);
      const barePids = processTree(bare.pid);
      const seconds = IDLE_S * scale;
      const cpuOf = (each: number[]) => cpuPercent(each, () => sleep(seconds * 1000));
      const [withPct, barePct, floorPct] = await Promise.all([
        cpuOf(pids),
        cpuOf(barePids),
        cpuOf(idleProcesses.map(({ pid = 0 }) => pid)),
      ]);
      return [
        {
          name: 'the companion when idle, of a core',
          value: withPct,
          unit: '%',
          target: { at_most: 1.3 },
          method: `${seconds} s of all ${pids.length} processes, with thermal (${label}), vitals, recorder and status page on`,
        },
        {
          name: 'the companion when idle without vitals, of a core',
          value: barePct,
          unit: '%',
          target: { at_most: 1 },
          method: `all ${barePids.length} processes of a second companion, in the same seconds`,
        },
        {
          name: 'its floor: two empty timers, of a core',
          value: floorPct,
          unit: '%',
          target: null,
          method: `two Node processes that wake every ${WAKE_PERIODS_MS.join(' and ')} ms, in the same seconds`,
        },
      ];
    } finally {
      for (const child of idleProcesses) child.kill();
    }
  });
}

async function underLoad({ pid, runtimeDir }: CompanionRun, scale: number): Promise<Figure[]> {
  const pids = processTree(pid);
  const seconds = LOAD_S * scale;
  const payloads = noisyImu(RATE_HZ * 10);
  const fdr = FdrClient.open({ producerId: 'bench', runtimeDir });
  try {
    await pace([fdr], Imu, payloads, RATE_HZ, seconds / 2);
    return [
      {
        name: `the companion at ${RATE_HZ} records a second, of a core`,
        value: await cpuPercent(pids, () => pace([fdr], Imu, payloads, RATE_HZ, seconds)),
        unit: '%',
        target: { at_most: 2.5 },
        method: `${seconds} s, published from another process`,
      },
      {
        name: 'the companion, PSS',
        value: pssMegabytes(pids),
        unit: 'MB',
        target: { at_most: 100 },
        method: `after that; ${privateMegabytes(pids).toFixed(0)} MB of it is private`,
      },
    ];
  } finally {
    fdr.close();
  }
}

export const footprintBench: Bench = {
  name: 'footprint',
  run: async (scale) => [
    await startUp(scale),
    ...(await withCompanion('', async (run, label) => [
      ...(await idle(run, label, scale)),
      ...(await underLoad(run, scale)),
    ])),
  ],
};

export const helpBench: Bench = {
  name: 'help',
  async run(scale) {
    const running =
      (...args: string[]) =>
      () =>
        meanNs(1, () => spawnSync(process.execPath, args, { stdio: 'ignore' }));
    const result = await compare(
      7 * scale,
      running(companionBin(), '--help'),
      running('-e', '0'),
      oursOverTheirs,
    );
    const method = `${(result.ours / 1e6).toFixed(0)} ms against ${(result.theirs / 1e6).toFixed(0)} ms; ${result.spread}`;
    return [
      {
        name: 'companion --help / node -e 0',
        value: result.ratio,
        unit: 'x',
        target: { at_most: 3 },
        method,
      },
    ];
  },
};
