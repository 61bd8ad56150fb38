import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { errorMessage, type LinkView } from '@flight-companion/contracts';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import type { ThermalHandle } from '@flight-companion/thermal-publisher';
import type { RunContext } from '../run/parts.js';
import type { RunSummary, SupervisorData, SupervisorOrder } from './supervisor-thread.js';

const STOP_LIMIT_MS = 5800;

export interface Workers {
  /** Resolves once the supervisor is up, or has failed. */
  readonly settled: Promise<unknown>;
  /** Each worker's latest run, at most half a second old. */
  readonly runs: () => readonly RunSummary[];
}

export function startWorkers(
  { config, logger, fdr, shutdown }: RunContext,
  thermal: ThermalHandle,
  link: LinkView,
): Workers {
  if (config.workers.length === 0) return { settled: Promise.resolve(), runs: () => [] };
  const bridge = bridgeLogger(logger);
  const supervisor = { database: join(config.fdr.flights_dir, 'runs.sqlite'), ...config.supervisor };
  const workerData: SupervisorData = {
    config: supervisor,
    workers: config.workers,
    runtimeDir: fdr.runtimeDir,
    logger: bridge.handle,
    thermal,
  };
  const options = {
    name: 'supervisor',
    workerData,
    transferList: [bridge.handle.port],
    stderr: true,
    // With a limit of 2,048 MB or more, V8 lets a heap grow fourfold between collections, and below it twofold.
    resourceLimits: { maxYoungGenerationSizeMb: 24, maxOldGenerationSizeMb: 2000 },
  };
  const thread = new Worker(new URL('../../dist/hosting/supervisor-thread.js', import.meta.url), options);
  new TextLog(logger, 'worker.supervisor_output').follow(thread.stderr, 'stderr');

  let runs: RunSummary[] = [];
  thread.on('message', (latest: RunSummary[]) => (runs = latest));
  thread.on('error', (error) =>
    logger.error(
      'worker.supervisor_failed',
      `The supervisor has died, and its workers are ended: ${errorMessage(error)}`,
      { error },
    ),
  );
  const exited = new Promise((done) => thread.once('exit', done)).then(() => {
    bridge.close();
    runs = [];
  });
  const order = (message: SupervisorOrder) => thread.postMessage(message);
  void offerInternet(link, order);
  shutdown.add('The workers', STOP_LIMIT_MS, () => (order({ type: 'stop' }), exited), 'user code');
  return {
    settled: Promise.race([exited, new Promise((done) => thread.once('message', done))]),
    runs: () => runs,
  };
}

/** The host offers `internet` from when the link is online until it is offline. */
async function offerInternet(link: LinkView, order: (message: SupervisorOrder) => void): Promise<void> {
  for await (const { mode } of link.subscribe()) {
    if (mode !== 'degraded') order({ type: 'capabilities', names: mode === 'online' ? ['internet'] : [] });
  }
}
