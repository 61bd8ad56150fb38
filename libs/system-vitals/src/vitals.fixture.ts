import { KernelLogFile, memoryLogger, tempDir, waitFor } from '@flight-companion/test-support';
import { expect, onTestFinished } from 'vitest';
import { SystemVitals } from './vitals.js';

/** A chip's files as JetPack 5 and 6 have them. Each rail is `[label, mV, mA]`. */
export const ina3221 = (number, rails) =>
  Object.fromEntries(
    [
      ['name', 'ina3221'],
      ['in7_label', 'sum of shunt voltages'],
      ['in7_input', 900],
      ...rails.flatMap(([label, mv, ma], at) =>
        Object.entries({
          [`in${at + 1}_label`]: label,
          [`in${at + 1}_input`]: mv,
          [`curr${at + 1}_input`]: ma,
        }),
      ),
    ].map(([name, value]) => [`class/hwmon/hwmon${number}/${name}`, value]),
  );

/** Running vitals on an empty board, with a log of their own. Every record is checked against its kind. */
export async function startVitals({ log = new KernelLogFile(), config, ...options } = {}) {
  const records = [];
  const logger = memoryLogger();
  const vitals = new SystemVitals({
    config: { kernel_log: log.path, ...config },
    sysfsRoot: tempDir(),
    systemRoot: tempDir(),
    logger,
    fdr: {
      publish: (kind, payload) => records.push({ kind: kind.name, payload, refusal: kind.explain(payload) }),
    },
    ...options,
  });
  onTestFinished(async () => {
    await vitals.stop();
    expect(records.filter(({ refusal }) => refusal)).toEqual([]);
  });
  await vitals.start();
  await waitFor(() => vitals.boot && vitals.status().sample);
  const of = (name) => records.filter(({ kind }) => kind === `system.${name}`).map(({ payload }) => payload);
  return { vitals, log, logger, of, sampled: (isIt) => waitFor(() => isIt(vitals.status().sample)) };
}
