import { spawnSync } from 'node:child_process';
import { readFileSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { FdrClient } from '@flight-companion/fdr-client';
import { listFlights } from '@flight-companion/fdr-store';
import { runCompanion } from '../companion-run.js';
import type { Bench, Figure } from '../figure.js';
import { pace } from '../recording.js';
import { Imu, noisyImu } from '../records.js';
import { sensorTree } from '../sensors.js';
import { inWorkspace } from '../workspace.js';

const RATE_HZ = 200;
const SECTOR_BYTES = 512;
const DAY_S = 86_400;

/** What the block device under this folder has been given, by every program. */
function deviceBytes(dir: string): number {
  const { dev } = statSync(dir, { bigint: true });
  const device = `${(dev >> 8n) & 0xfffn}:${(dev & 0xffn) | ((dev >> 12n) & 0xfff00n)}`;
  try {
    return (
      Number(readFileSync(`/sys/dev/block/${device}/stat`, 'latin1').trim().split(/\s+/)[6]) * SECTOR_BYTES
    );
  } catch {
    throw new Error(`${dir} is not on a block device. Set TMPDIR to a folder on the flights disk`);
  }
}

function wearAt(intervalMs: number, seconds: number): Promise<Figure[]> {
  return inWorkspace(async (workspace) => {
    const { flightsDir, runtimeDir } = workspace;
    deviceBytes(flightsDir);
    const { root } = await sensorTree(runtimeDir);
    const config = `[fdr]\nsync_interval_ms = ${intervalMs}\n[saturation]\ndeadline_s = 60`;
    const run = await runCompanion(workspace, ['--sysfs-root', root, '--http', 'off'], config);
    const fdr = FdrClient.open({ producerId: 'bench', runtimeDir });
    // Both ends are flushed, so that what the filesystem writes late is counted, and only once.
    const sample = () => {
      spawnSync('sync', ['--file-system', flightsDir]);
      return [deviceBytes(flightsDir), listFlights(flightsDir)[0]?.bytes ?? NaN] as const;
    };
    const figureOf = async (load: string, work: () => Promise<unknown>): Promise<Figure> => {
      const before = sample();
      await work();
      const [device = NaN, flight = NaN] = sample().map(
        (bytes, at) => (((bytes - (before[at] ?? NaN)) / seconds) * DAY_S) / 1e6,
      );
      return {
        name: `disk writes a day, ${load}, ${intervalMs} ms syncs`,
        value: device,
        unit: 'MB',
        target: null,
        method: `${seconds} s of the device's own count, which includes other programs; the flight's own bytes are ${flight.toFixed(0)} MB`,
      };
    };
    try {
      await sleep(2000);
      return [
        await figureOf('idle', () => sleep(seconds * 1000)),
        await figureOf(`${RATE_HZ} records/s`, () =>
          pace([fdr], Imu, noisyImu(RATE_HZ * seconds), RATE_HZ, seconds),
        ),
      ];
    } finally {
      fdr.close();
      await run.stop();
    }
  });
}

export const wearBench: Bench = {
  name: 'wear',
  isSlow: true,
  run: async (scale) => [...(await wearAt(500, 60 * scale)), ...(await wearAt(5000, 60 * scale))],
};
