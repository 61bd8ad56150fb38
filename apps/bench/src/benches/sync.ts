import { spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { defineRecordKind, Type, type RecordKind } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { listFlights } from '@flight-companion/fdr-store';
import type { Bench, Figure } from '../figure.js';
import { cpuPercent } from '../processes.js';
import { record, untilUnsyncedAtMost } from '../recording.js';
import { percentile, seededRandom } from '../timing.js';
import { inWorkspace, type Workspace } from '../workspace.js';
import type { Firehose } from './firehose-thread.js';

const Count = Type.Object({ n: Type.Integer() });
const Urgent = defineRecordKind('bench.urgent', Count, { urgent: true });
const Ordinary = defineRecordKind('bench.ordinary', Count);
const STORED_FLIGHTS = 5000;
const FIREHOSE_CAP_BYTES = 512 * 2 ** 20;

/** One record at a time, at moments that are not in step with the recorder's polls. */
async function waitsMs(fdr: FdrClient, kind: RecordKind<typeof Count>, seconds: number): Promise<number[]> {
  const random = seededRandom(1);
  const waits: number[] = [];
  for (
    const endMs = performance.now() + seconds * 1000;
    performance.now() < endMs;
    await sleep(30 + 70 * random())
  ) {
    const startMs = performance.now();
    fdr.publish(kind, { n: waits.length });
    await untilUnsyncedAtMost(fdr, 0);
    waits.push(performance.now() - startMs);
  }
  return waits;
}

/** The two kinds take turns, since an urgent record's sync would take an ordinary one with it. */
async function measure(fdr: FdrClient, scale: number, where: string): Promise<Figure[]> {
  const figureOf = (name: string, waits: number[], at_most: number): Figure => ({
    name: `${name} record to disk ${where}, worst`,
    value: Math.max(...waits),
    unit: 'ms',
    target: { at_most },
    is_requirement: true,
    method: `${waits.length} records, with a median of ${percentile(waits, 0.5).toFixed(0)} ms`,
  });
  return [
    figureOf('urgent', await waitsMs(fdr, Urgent, 4 * scale), 100),
    figureOf('other', await waitsMs(fdr, Ordinary, 4 * scale), 500),
  ];
}

async function besideFirehose(
  workspace: Workspace,
  shape: Firehose['shape'],
  scale: number,
): Promise<Figure[]> {
  const workerData: Firehose = { runtimeDir: workspace.runtimeDir, shape };
  const work = async (fdr: FdrClient) => {
    const thread = new Worker(new URL(import.meta.resolve('#package/dist/benches/firehose-thread.js')), {
      workerData,
    });
    try {
      const [isAccepted] = (await once(thread, 'message')) as [boolean];
      if (!isAccepted) throw new Error(`the ${shape} were refused`);
      return await measure(fdr, scale, `beside ${shape}`);
    } finally {
      await thread.terminate();
    }
  };
  return (await record(workspace, work, { max_total_bytes: FIREHOSE_CAP_BYTES })).result;
}

/** Copies of one real flight, a fifth more than the cap allows, so that retention has work throughout. */
async function amongFlights(workspace: Workspace, scale: number): Promise<Figure[]> {
  const count = STORED_FLIGHTS * Math.min(1, scale);
  const { dir } = await record(workspace, () => Promise.resolve());
  const flightBytes = listFlights(workspace.flightsDir)[0]?.bytes ?? NaN;
  const manifest = JSON.parse(readFileSync(join(dir, 'manifest.json'), 'utf8')) as object;
  for (let flight_number = 2; flight_number <= count; flight_number++) {
    const copy = join(workspace.flightsDir, `flight-${String(flight_number).padStart(6, '0')}`);
    cpSync(dir, copy, { recursive: true });
    writeFileSync(
      join(copy, 'manifest.json'),
      JSON.stringify({ ...manifest, flight_number, flight_id: randomUUID() }, null, 2),
    );
  }
  // Or the first sync would write them all.
  spawnSync('sync', ['--file-system', dir]);
  const config = { max_total_bytes: Math.round((flightBytes * count) / 1.2), segment_max_bytes: 65_536 };
  const { result } = await record(workspace, (fdr) => measure(fdr, scale, `among ${count} flights`), config);
  const deleted =
    count + 1 - readdirSync(workspace.flightsDir).filter((name) => name.startsWith('flight-')).length;
  return result.map((figure) => ({
    ...figure,
    value: deleted > 0 ? figure.value : NaN,
    method: `${figure.method}; retention deleted ${deleted} flights meanwhile`,
  }));
}

async function blocked({ runtimeDir }: Workspace, scale: number): Promise<Figure[]> {
  const fdr = FdrClient.open({ producerId: 'bench', runtimeDir, overflow: 'block' });
  let waiting = 0;
  try {
    for (let n = 0; n < 250_000; n++) {
      waiting++;
      void fdr.publishAsync(Ordinary, { n }).then(() => {
        waiting--;
      });
    }
    await sleep(2000 * Math.min(1, scale));
    const value = await cpuPercent([process.pid], () => sleep(3000 * scale));
    const method = `${waiting} records wait for a recorder; the whole of this process is counted`;
    return [{ name: 'waiting under block, of a core', value, unit: '%', target: { at_most: 1 }, method }];
  } finally {
    fdr.close();
  }
}

export const syncBench: Bench = {
  name: 'sync',
  run: async (scale) => [
    ...(await inWorkspace((workspace) => besideFirehose(workspace, 'grids', scale))),
    ...(await inWorkspace((workspace) => besideFirehose(workspace, 'clouds', scale))),
    ...(await inWorkspace((workspace) => amongFlights(workspace, scale))),
    ...(await inWorkspace((workspace) => blocked(workspace, scale))),
  ],
};
