import { join } from 'node:path';
import { errorMessage, type LinkView } from '@flight-companion/contracts';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import { ThreadHost } from '@flight-companion/runtime';
import type { Part, PartContext } from '../context.js';
import { startLink } from '../link/part.js';
import { startThermal } from '../thermal.js';
import type { RunSummary, SupervisorData, SupervisorOrder } from './supervisor-thread.js';

const START_WAIT_MS = 60_000;

/** The status has each worker's latest run, at most half a second old. */
export function startWorkers({ config, logger, fdr, use }: PartContext): Part | undefined {
  if (config.workers.length === 0) return undefined;
  const thermal = use(startThermal).publisher.handle;
  const supervisor = { database: join(config.fdr.flights_dir, 'runs.sqlite'), ...config.supervisor };
  let runs: RunSummary[] = [];
  const thread = new ThreadHost<SupervisorOrder, RunSummary[]>({
    name: 'supervisor',
    entry: new URL('../../../dist/parts/workers/supervisor-thread.js', import.meta.url),
    data: { config: supervisor, workers: config.workers, runtimeDir: fdr.runtimeDir, thermal } satisfies Omit<
      SupervisorData,
      'logger'
    >,
    // With a limit of 2,048 MB or more, V8 lets a heap grow fourfold between collections, and below it twofold.
    heapLimits: { maxYoungGenerationSizeMb: 24, maxOldGenerationSizeMb: 2000 },
    inheritsFlags: true,
    log: bridgeLogger(logger),
    output: new TextLog(logger, 'worker.supervisor_output'),
    onMessage: (latest) => (runs = latest),
    onError: (error) =>
      logger.error(
        'worker.supervisor_failed',
        `The supervisor has died, and its workers are ended: ${errorMessage(error)}`,
        { error },
      ),
  });
  void thread.exited.then(() => (runs = []));
  void offerInternet(use(startLink).view, (order) => thread.send(order));
  return {
    started: thread.started(START_WAIT_MS),
    status: () => ({ workers: runs }),
    stop: () => (thread.send({ type: 'stop' }), thread.exited),
  };
}

/** The host offers `internet` from when the link is online until it is offline. */
async function offerInternet(link: LinkView, order: (message: SupervisorOrder) => void): Promise<void> {
  for await (const { mode } of link.subscribe()) {
    if (mode !== 'degraded') order({ type: 'capabilities', names: mode === 'online' ? ['internet'] : [] });
  }
}
