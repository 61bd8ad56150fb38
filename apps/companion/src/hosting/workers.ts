import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { errorMessage, type Run } from '@flight-companion/contracts';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import type { ThermalHandle } from '@flight-companion/thermal-publisher';
import type { RunContext } from '../run/parts.js';
import type { SupervisorData, SupervisorOrder } from './supervisor-thread.js';

const STOP_LIMIT_MS = 5800;

export interface Workers {
  /** Resolves once the supervisor is up, or has failed. */
  readonly settled: Promise<unknown>;
  /** Each worker's latest run, at most half a second old. */
  readonly runs: () => readonly Run[];
  /** What the host offers now, beside the configured capabilities. */
  readonly offer: (names: readonly string[]) => void;
}

export function startWorkers({ config, logger, fdr, shutdown }: RunContext, thermal: ThermalHandle): Workers {
  if (config.workers.length === 0)
    return { settled: Promise.resolve(), runs: () => [], offer: () => undefined };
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
    resourceLimits: { maxYoungGenerationSizeMb: 24 },
  };
  const thread = new Worker(new URL('../../dist/hosting/supervisor-thread.js', import.meta.url), options);
  new TextLog(logger, 'worker.supervisor_output').follow(thread.stderr, 'stderr');

  let runs: Run[] = [];
  thread.on('message', (latest: Run[]) => (runs = latest));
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
  shutdown.add('The workers', STOP_LIMIT_MS, () => (order({ type: 'stop' }), exited), 'user code');
  return {
    settled: Promise.race([exited, new Promise((done) => thread.once('message', done))]),
    runs: () => runs,
    offer: (names) => order({ type: 'capabilities', names }),
  };
}
