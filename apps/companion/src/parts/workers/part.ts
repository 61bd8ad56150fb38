import { join } from 'node:path';
import { errorCode, errorMessage } from '@flight-companion/contracts';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import { ThreadHost } from '@flight-companion/runtime';
import { longestStopS } from '@flight-companion/worker-supervisor/internal';
import type { Part, PartContext } from '../context.js';
import { stopIfCritical, type Hosted } from '../hosted.js';
import { startLink } from '../link/part.js';
import { shareLink } from '../link/relay.js';
import { startThermal } from '../thermal.js';
import { startVitals } from '../vitals.js';
import type { RunSummary, SupervisorData, SupervisorEvent, SupervisorOrder } from './supervisor-thread.js';

const START_WAIT_MS = 60_000;
/** What the table's limit allows for the workers' own timeouts. */
const USUAL_STOP_MS = 4000;
const STATES = {
  INIT: 'starting',
  HSHK: 'starting',
  RDY: 'starting',
  EXEC: 'running',
  PAUSE: 'running',
  FAULT: 'restarting',
  TERM: 'stopped',
} as const;

/** The status has each worker's latest run, at most half a second old. */
export function startWorkers(context: PartContext): Part | undefined {
  const { config, logger, fdr, hostedRingBytes, use } = context;
  if (config.workers.length === 0) return undefined;
  const vitalsPart = use(startVitals);
  const data: Omit<SupervisorData, 'logger'> = {
    config: { database: join(config.fdr.flights_dir, 'runs.sqlite'), ...config.supervisor },
    workers: config.workers,
    runtimeDir: fdr.runtimeDir,
    ringBytes: hostedRingBytes,
    thermal: use(startThermal).publisher.handle,
    link: shareLink(use(startLink).view),
    probeTimeoutS: config.link?.probe_timeout_s ?? 0,
  };
  let runs: RunSummary[] = [];
  let hosted: Hosted[] = [];
  const judge = (each: Hosted) =>
    stopIfCritical(
      context,
      config.workers.some(({ name, critical }) => critical && name === each.name),
      each,
    );
  const onFailure = (error: unknown) => {
    logger.error(
      'worker.supervisor_failed',
      `The supervisor has failed, so no worker runs: ${errorMessage(error)}`,
      { code: errorCode(error), error },
    );
    const given = {
      state: 'given_up',
      reason: `the supervisor has failed: ${errorMessage(error)}`,
      restarts: 0,
    } as const;
    runs = [];
    hosted = config.workers.map(({ name }) => ({ type: 'worker', name, ...given }));
    hosted.forEach(judge);
  };
  const thread = new ThreadHost<SupervisorOrder, SupervisorEvent>({
    name: 'supervisor',
    entry: new URL(import.meta.resolve('#package/dist/parts/workers/supervisor-thread.js')),
    data,
    transfer: [data.link],
    // With a limit of 2,048 MB or more, V8 lets a heap grow fourfold between collections, and below it twofold.
    heapLimits: { maxYoungGenerationSizeMb: 24, maxOldGenerationSizeMb: 2000 },
    inheritsFlags: true,
    log: bridgeLogger(logger),
    output: new TextLog(logger, 'worker.supervisor_output'),
    onMessage(event) {
      if (event.type === 'failed_run') return judge(hostedOf(event.run));
      if (event.type === 'ask_oom') return void answerOom(event);
      runs = event.runs;
      vitalsPart?.watchWorkers(runs);
      hosted = runs.map(hostedOf);
    },
    onError: onFailure,
  });
  const answerOom = async ({ id, end }: SupervisorEvent & { type: 'ask_oom' }): Promise<void> =>
    thread.send({ type: 'oom', id, answer: await vitalsPart?.vitals.wasOomKilled(end) });
  return {
    started: thread.started(START_WAIT_MS),
    status: () => ({ workers: runs }),
    hosted: () => hosted,
    extraStopMs: Math.max(0, longestStopS(config.workers) * 1000 - USUAL_STOP_MS),
    stop: () => {
      thread.send({ type: 'stop' });
      return thread.exited;
    },
  };
}

function hostedOf({ worker, state, outcome, reason, waits_for, resets }: RunSummary): Hosted {
  const about = { type: 'worker', name: worker, restarts: resets } as const;
  if (waits_for !== undefined) return { ...about, state: 'waiting', reason: waits_for };
  if (outcome === 'failed') return { ...about, state: 'given_up', reason };
  return { ...about, state: STATES[state], reason: state === 'FAULT' ? reason : null };
}
