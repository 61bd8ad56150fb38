import { join } from 'node:path';
import { errorMessage, type LinkView } from '@flight-companion/contracts';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import { ThreadHost } from '@flight-companion/runtime';
import type { ThermalHandle } from '@flight-companion/thermal-publisher';
import type { RunContext } from '../run/parts.js';
import type { RunSummary, SupervisorData, SupervisorOrder } from './supervisor-thread.js';

const START_WAIT_MS = 60_000;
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
  const supervisor = { database: join(config.fdr.flights_dir, 'runs.sqlite'), ...config.supervisor };
  let runs: RunSummary[] = [];
  const thread = new ThreadHost<SupervisorOrder, RunSummary[]>({
    name: 'supervisor',
    entry: new URL('../../dist/hosting/supervisor-thread.js', import.meta.url),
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
  void offerInternet(link, (order) => thread.send(order));
  shutdown.add(
    'The workers',
    STOP_LIMIT_MS,
    () => (thread.send({ type: 'stop' }), thread.exited),
    'user code',
  );
  return { settled: thread.started(START_WAIT_MS), runs: () => runs };
}

/** The host offers `internet` from when the link is online until it is offline. */
async function offerInternet(link: LinkView, order: (message: SupervisorOrder) => void): Promise<void> {
  for await (const { mode } of link.subscribe()) {
    if (mode !== 'degraded') order({ type: 'capabilities', names: mode === 'online' ? ['internet'] : [] });
  }
}
