import { fileURLToPath } from 'node:url';
import { systemClock } from '@flight-companion/contracts';
import { SupervisorClient } from '@flight-companion/worker-supervisor/client';
import { runCompanion } from '../companion-run.js';
import type { Bench } from '../figure.js';
import { processTree, pssMegabytes } from '../processes.js';
import { percentile } from '../timing.js';
import { inWorkspace } from '../workspace.js';

const PRINTER = fileURLToPath(import.meta.resolve('#package/dist/benches/step-printer.js'));
const FLOOD = 50_000;

const worker = (name: string, ...args: number[]) =>
  `[[workers]]\nname = "${name}"\nhandshake = false\nautostart = false\ncommand = ${JSON.stringify([process.execPath, PRINTER, ...args.map(String)])}\n`;

/** Follows one run over gRPC. Each step's first observation is when it was printed. */
async function follow(client: SupervisorClient, name: string, companionPid: number, keepsDelays: boolean) {
  const result = { steps: 0, seconds: 0, peakMb: 0, delaysMs: [] as number[] };
  const sampler = keepsDelays
    ? undefined
    : setInterval(() => {
        result.peakMb = Math.max(result.peakMb, pssMegabytes(processTree(companionPid)));
      }, 250);
  let firstNs: number | undefined;
  await client.submit(name);
  for await (const batch of client.steps(name)) {
    const nowNs = systemClock.monotonicNs();
    firstNs ??= batch[0]?.observation?.[0];
    result.steps += batch.length;
    result.seconds = (nowNs - (firstNs ?? NaN)) / 1e9;
    if (keepsDelays)
      result.delaysMs.push(...batch.map(({ observation }) => (nowNs - (observation?.[0] ?? NaN)) / 1e6));
  }
  clearInterval(sampler);
  return result;
}

export const workersBench: Bench = {
  name: 'workers',
  run: (scale) =>
    inWorkspace(async (workspace) => {
      const few = Math.max(1, scale) * FLOOD;
      const config =
        worker('paced', Math.ceil(600 * scale), 200) + worker('few', few) + worker('many', 10 * few);
      const companion = await runCompanion(workspace, ['--simulate', '--http', 'off'], config);
      const client = new SupervisorClient(workspace.runtimeDir);
      try {
        // The first flood also grows the heaps to their working size.
        await follow(client, 'few', companion.pid, false);
        const small = await follow(client, 'few', companion.pid, false);
        const large = await follow(client, 'many', companion.pid, false);
        const { delaysMs } = await follow(client, 'paced', companion.pid, true);
        const rate = large.steps === 10 * few ? large.steps / large.seconds : NaN;
        return [
          {
            name: 'steps from stdout to SQLite and a subscriber',
            value: rate,
            unit: '/s',
            target: { at_least: 50_000 },
            method: `${large.steps} steps of 130 bytes, from the first line printed to the last received over gRPC`,
          },
          {
            name: 'line to subscriber at 200 Hz, p99',
            value: percentile(delaysMs, 0.99),
            unit: 'ms',
            target: { at_most: 20 },
            method: `${delaysMs.length} steps, each stored before it is sent; p50 ${percentile(delaysMs, 0.5).toFixed(2)} ms`,
          },
          {
            name: 'memory at ten times the lines',
            value: large.peakMb / small.peakMb,
            unit: 'x',
            target: { at_most: 1.25 },
            method: `peak PSS of all processes: ${small.peakMb.toFixed(0)} MB for ${few} lines, ${large.peakMb.toFixed(0)} MB for ${10 * few}`,
          },
        ];
      } finally {
        client.close();
        await companion.stop();
      }
    }),
};
