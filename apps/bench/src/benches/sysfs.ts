import { readFileSync } from 'node:fs';
import { systemClock } from '@flight-companion/contracts';
import { IsolatedFiles, SysfsSource } from '@flight-companion/thermal-publisher/internal';
import { compare, meanNs, oursOverTheirs } from '../compare.js';
import type { Bench } from '../figure.js';
import { sensorTree } from '../sensors.js';
import { percentile } from '../timing.js';
import { inWorkspace, quietLogger } from '../workspace.js';

const POLLS_A_ROUND = 500;
const microseconds = (ns: number) => `${(ns / 1000).toFixed(0)} µs`;

export const sysfsBench: Bench = {
  name: 'sysfs',
  run: (scale) =>
    inWorkspace(async ({ runtimeDir }) => {
      const { root, label } = await sensorTree(runtimeDir);
      const files = new IsolatedFiles(root);
      const source = new SysfsSource(files, { logger: quietLogger, clock: systemClock });
      try {
        const { values } = await source.sampleWithIndication();
        const readable = [...values.keys()].filter((path) => typeof values.get(path) === 'string');
        const paths = readable.map((path) => `${root}/${path}`);
        const plain = () => meanNs(POLLS_A_ROUND, () => paths.map((path) => readFileSync(path, 'utf8')));
        await meanNs(4 * POLLS_A_ROUND, () => source.sample());
        const poll = await compare(
          9 * scale,
          () => meanNs(POLLS_A_ROUND, () => source.sample()),
          plain,
          oursOverTheirs,
        );
        const one = readable.slice(0, 1);
        const floor = await compare(
          9 * scale,
          () => meanNs(POLLS_A_ROUND, () => files.read(one)),
          plain,
          oursOverTheirs,
        );
        const timesNs: number[] = [];
        while (timesNs.length < 3000 * scale) timesNs.push(await meanNs(1, () => source.sample()));
        return [
          {
            name: 'one sysfs poll / readFileSync',
            value: poll.ratio,
            unit: 'x',
            target: { at_most: 1 / 3 },
            method: `${microseconds(poll.ours)}, through the helper process and interpreted, against ${microseconds(poll.theirs)} for the same ${paths.length} files of ${label}; ${poll.spread}`,
          },
          {
            name: 'its floor: one file through the helper / the same',
            value: floor.ratio,
            unit: 'x',
            target: null,
            method: `${microseconds(floor.ours)}; ${floor.spread}`,
          },
          {
            name: 'one sysfs poll, p99',
            value: percentile(timesNs, 0.99) / 1e6,
            unit: 'ms',
            target: { at_most: 1 },
            method: `${timesNs.length} polls, one after another`,
          },
        ];
      } finally {
        await source.close();
      }
    }),
};
