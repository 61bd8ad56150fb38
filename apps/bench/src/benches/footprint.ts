import { spawn, spawnSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { FdrClient } from '@flight-companion/fdr-client';
import { runCompanion } from '../companion-run.js';
import { compare, meanNs, oursOverTheirs } from '../compare.js';
import type { Bench } from '../figure.js';
import { cpuPercent, processTree, pssMegabytes } from '../processes.js';
import { pace } from '../recording.js';
import { Imu, noisyImu } from '../records.js';
import { sensorTree } from '../sensors.js';
import { percentile } from '../timing.js';
import { companionBin, inWorkspace } from '../workspace.js';

const RATE_HZ = 200;
/** Some seconds after a start, Node gives memory back, which costs more than minutes of idling. */
const SETTLE_S = 16;

/** The recorder's poll, and the check of the throttle indicator. */
const WAKE_PERIODS_MS = [70, 100];

/** Node processes that wake as often as the companion's must, and do nothing. */
function startSleepers() {
  return WAKE_PERIODS_MS.map((periodMs) =>
    spawn(process.execPath, ['-e', `setInterval(() => {}, ${periodMs}).unref(); process.stdin.resume()`], {
      stdio: ['pipe', 'ignore', 'ignore'],
    }),
  );
}

export const footprintBench: Bench = {
  name: 'footprint',
  run: (scale) =>
    inWorkspace(async (workspace) => {
      const { root, label } = await sensorTree(workspace.runtimeDir);
      const launch = () => runCompanion(workspace, ['--sysfs-root', root, '--http', '127.0.0.1:0']);
      const readyMs: number[] = [];
      while (readyMs.length < 5 * scale) {
        const run = await launch();
        readyMs.push(run.readyMs);
        await run.stop();
      }
      const seconds = 10 * scale;
      const run = await launch();
      const sleepers = startSleepers();
      const fdr = FdrClient.open({ producerId: 'bench', runtimeDir: workspace.runtimeDir });
      try {
        await sleep(SETTLE_S * Math.min(1, scale) * 1000);
        const pids = processTree(run.pid);
        const idleFor = (each: number[]) => cpuPercent(each, () => sleep(seconds * 1000));
        const [idle, floor] = await Promise.all([idleFor(pids), idleFor(sleepers.map(({ pid = 0 }) => pid))]);
        for (const sleeper of sleepers) sleeper.kill();
        const payloads = noisyImu(RATE_HZ * 10);
        await pace([fdr], Imu, payloads, RATE_HZ, seconds / 4);
        const loaded = await cpuPercent(pids, () => pace([fdr], Imu, payloads, RATE_HZ, seconds));
        const all = `all ${pids.length} processes, with thermal (${label}), recorder and status page on`;
        return [
          {
            name: 'the companion when idle, of a core',
            value: idle,
            unit: '%',
            target: { at_most: 1 },
            method: `${seconds} s of ${all}`,
          },
          {
            name: 'its floor: two empty timers, of a core',
            value: floor,
            unit: '%',
            target: null,
            method: `two Node processes that wake every ${WAKE_PERIODS_MS.join(' and ')} ms, in the same seconds`,
          },
          {
            name: `the companion at ${RATE_HZ} records a second, of a core`,
            value: loaded,
            unit: '%',
            target: { at_most: 3 },
            method: `${seconds} s, published from another process`,
          },
          {
            name: 'the companion, PSS',
            value: pssMegabytes(pids),
            unit: 'MB',
            target: { at_most: 150 },
            method: 'after both',
          },
          {
            name: 'the companion, from start to ready',
            value: percentile(readyMs, 0.5),
            unit: 'ms',
            target: { at_most: 1000 },
            method: `the median of ${readyMs.length} starts, which took ${Math.min(...readyMs).toFixed(0)} to ${Math.max(...readyMs).toFixed(0)} ms`,
          },
        ];
      } finally {
        for (const sleeper of sleepers) sleeper.kill();
        fdr.close();
        await run.stop();
      }
    }),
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
