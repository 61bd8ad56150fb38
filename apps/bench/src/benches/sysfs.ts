import { systemClock } from '@flight-companion/contracts';
import { IsolatedFiles, SysfsSource } from '@flight-companion/thermal-publisher/internal';
import { meanNs } from '../compare.js';
import type { Bench } from '../figure.js';
import { sensorTree } from '../sensors.js';
import { percentile } from '../timing.js';
import { inWorkspace, quietLogger } from '../workspace.js';

const WARM_UP_POLLS = 2000;

export const sysfsBench: Bench = {
  name: 'sysfs',
  run: (scale) =>
    inWorkspace(async ({ runtimeDir }) => {
      const { root, label } = await sensorTree(runtimeDir);
      const source = new SysfsSource(new IsolatedFiles(root), { logger: quietLogger, clock: systemClock });
      try {
        const { values } = await source.sampleWithIndication();
        await meanNs(WARM_UP_POLLS, () => source.sample());
        const timesNs: number[] = [];
        while (timesNs.length < 3000 * scale) timesNs.push(await meanNs(1, () => source.sample()));
        return [
          {
            name: 'one sysfs poll, p99',
            value: percentile(timesNs, 0.99) / 1e6,
            unit: 'ms',
            target: { at_most: 1 },
            method: `${timesNs.length} polls in a row of ${values.size} files of ${label}, through the helper process; p50 ${(percentile(timesNs, 0.5) / 1e6).toFixed(2)} ms`,
          },
        ];
      } finally {
        await source.close();
      }
    }),
};
