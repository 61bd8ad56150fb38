import { setTimeout as sleep } from 'node:timers/promises';
import { SETTLE_S, withCompanion } from '../companion-run.js';
import type { Bench } from '../figure.js';
import { cpuPercent, privateMegabytes, processTree } from '../processes.js';

const MEASURE_S = 45;

/** Two idle companions run side by side, one of them without vitals. */
export const vitalsBench: Bench = {
  name: 'vitals',
  run: (scale) =>
    withCompanion('', (on, label) =>
      withCompanion('[vitals]\nenabled = false\n', async (off) => {
        await sleep(SETTLE_S * Math.min(1, scale) * 1000);
        const withPids = processTree(on.pid);
        const withoutPids = processTree(off.pid);
        const idle = (pids: number[]) => cpuPercent(pids, () => sleep(MEASURE_S * scale * 1000));
        const [withPct, withoutPct] = await Promise.all([idle(withPids), idle(withoutPids)]);
        const withMb = privateMegabytes(withPids);
        const withoutMb = privateMegabytes(withoutPids);
        return [
          {
            name: 'what the vitals add, of a core',
            value: withPct - withoutPct,
            unit: '%',
            target: { at_most: 0.3 },
            method: `${withPct.toFixed(2)}% against ${withoutPct.toFixed(2)}%: all processes of two idle companions on ${label}, in the same ${MEASURE_S * scale} s`,
          },
          {
            name: 'what the vitals add, in memory',
            value: withMb - withoutMb,
            unit: 'MB',
            target: { at_most: 10 },
            method: `${withMb.toFixed(1)} against ${withoutMb.toFixed(1)} MB of private memory, after that`,
          },
        ];
      }),
    ),
};
