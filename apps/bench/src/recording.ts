import { setTimeout as sleep } from 'node:timers/promises';
import type { FdrConfig, RecordKind } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { RecorderProcess } from '@flight-companion/fdr-store/recorder';
import { quietLogger, type Workspace } from './workspace.js';

const BURST = 2000;
/** Of records of 80 bytes, this fills three quarters of the default ring. */
const MAX_UNSYNCED = 38_000;
const GIVE_UP_MS = 30_000;

export interface Recorded<T> {
  readonly result: T;
  readonly dir: string;
  readonly recorded: number;
  readonly dropped: number;
}

/** Runs `work` with a client and a real recorder, and seals the flight. */
export async function record<T>(
  { flightsDir, runtimeDir }: Workspace,
  work: (fdr: FdrClient, recorder: RecorderProcess) => Promise<T>,
  config: Partial<FdrConfig> = {},
): Promise<Recorded<T>> {
  const recorder = await RecorderProcess.start({
    config: { ...config, flights_dir: flightsDir, runtime_dir: runtimeDir },
    logger: quietLogger,
  });
  const fdr = FdrClient.open({ producerId: 'bench', runtimeDir });
  try {
    const result = await work(fdr, recorder);
    const flight = await recorder.stop('completed', 'stopped', GIVE_UP_MS);
    if (!flight.sealed) throw new Error(`the flight was not sealed: ${flight.reason}`);
    const total = (field: 'recorded' | 'dropped') =>
      flight.producers.reduce((sum, each) => sum + each[field], 0);
    return { result, dir: flight.dir, recorded: total('recorded'), dropped: total('dropped') };
  } finally {
    fdr.close();
    await recorder.stop();
  }
}

export async function untilUnsyncedAtMost(fdr: FdrClient, count: number): Promise<void> {
  for (const startMs = performance.now(); fdr.stats().unsynced > count; await sleep(1))
    if (performance.now() - startMs > GIVE_UP_MS) throw new Error('the recorder has stopped taking records');
}

/** Calls `publish` as fast as the recorder can follow without a drop. */
export async function flood(fdr: FdrClient, count: number, publish: (index: number) => void): Promise<void> {
  for (let index = 0; index < count;) {
    await untilUnsyncedAtMost(fdr, MAX_UNSYNCED);
    for (const end = Math.min(count, index + BURST); index < end; index++) publish(index);
  }
}

/** Publishes `rateHz` records a second into each client, evenly. */
export async function pace(
  clients: readonly FdrClient[],
  kind: RecordKind,
  payloads: readonly object[],
  rateHz: number,
  seconds: number,
): Promise<void> {
  const startMs = performance.now();
  for (let sent = 0; sent < rateHz * seconds; await sleep(4)) {
    const due = Math.min(rateHz * seconds, ((performance.now() - startMs) / 1000) * rateHz);
    for (; sent < due; sent++)
      for (const client of clients) client.publish(kind, payloads[sent % payloads.length]);
  }
}
