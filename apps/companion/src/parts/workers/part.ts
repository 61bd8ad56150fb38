import { join } from 'node:path';
import { errorCode } from '@flight-companion/contracts';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import { superviseHelper, ThreadHost, withTimeout, type Fault, type Watch } from '@flight-companion/runtime';
import type { WorkerHandover } from '@flight-companion/worker-supervisor';
import { longestStopS } from '@flight-companion/worker-supervisor/internal';
import { shareLink } from '../../hosting/link-relay.js';
import type { Part, PartContext } from '../context.js';
import { judgeHosted, type Hosted } from '../hosted.js';
import { startLink } from '../link/part.js';
import { reapOrphan } from '../orphans.js';
import { startThermal } from '../thermal.js';
import { startVitals } from '../vitals.js';
import { hostedOf, interrupted } from './run-status.js';
import type { RunSummary, SupervisorData, SupervisorEvent, SupervisorOrder } from './supervisor-thread.js';

const START_WAIT_MS = 60_000;
/** What the table's limit allows for the workers' own timeouts. */
const USUAL_STOP_MS = 4000;

/** The status has each worker's latest run, at most half a second old. */
export function startWorkers(context: PartContext): Part | undefined {
  const { config, logger, recorder, hostedRingBytes, use } = context;
  if (config.workers.length === 0) return undefined;
  const vitalsPart = use(startVitals);
  const handovers = new Map<string, WorkerHandover>();
  let runs: RunSummary[] = [];
  let hosted: Hosted[] = [];
  let onStarted: (value?: unknown) => void = () => undefined;
  const started = new Promise((done) => {
    onStarted = done;
  });
  const judge = (each: Hosted) =>
    judgeHosted(
      context,
      config.workers.some(({ name, critical }) => critical && name === each.name),
      each,
    );
  const show = (latest: RunSummary[]) => {
    runs = latest;
    hosted = runs.map(hostedOf);
    vitalsPart?.watchWorkers(runs);
    onStarted();
  };

  const launch = (watch: Watch) => {
    const data: Omit<SupervisorData, 'logger'> = {
      config: { database: join(config.fdr.flights_dir, 'runs.sqlite'), ...config.supervisor },
      workers: config.workers,
      handovers: [...handovers.values()],
      runtimeDir: recorder.runtimeDir,
      ringBytes: hostedRingBytes,
      thermal: use(startThermal).publisher.handle,
      link: shareLink(use(startLink).view),
      probeTimeoutS: config.link?.probe_timeout_s ?? 0,
    };
    const answerOom = async ({ id, end }: SupervisorEvent & { type: 'ask_oom' }): Promise<void> =>
      thread.send({ type: 'oom', id, answer: await vitalsPart?.vitals.wasOomKilled(end) });
    const onMessage = (event: SupervisorEvent) => {
      if (event.type === 'ask_oom') void answerOom(event);
      if (event.type === 'runs' && watch.isCurrent()) show(event.runs);
      if (event.type === 'unusable') watch.fail({ how: event.message, restart: 'none' });
      if (event.type !== 'handover') return;
      const { run } = event.handover;
      handovers.set(run.worker, event.handover);
      judge(hostedOf(run));
    };
    const thread: ThreadHost<SupervisorOrder, SupervisorEvent> = new ThreadHost({
      name: 'workers',
      entry: new URL(import.meta.resolve('#package/dist/parts/workers/supervisor-thread.js')),
      data,
      transfer: [data.link],
      // With a limit of 2,048 MB or more, V8 lets a heap grow fourfold between collections, and below it twofold.
      heapLimits: { maxYoungGenerationSizeMb: 24, maxOldGenerationSizeMb: 2000 },
      inheritsFlags: true,
      log: bridgeLogger(logger),
      output: new TextLog(logger, 'worker.supervisor_output'),
      watch,
      onMessage,
      cleanUp() {
        for (const { run } of handovers.values()) if (run.pid !== null) void reapOrphan(run.pid);
      },
    });
    return thread;
  };

  const onFault = ({ message, error, restartInMs }: Fault) => {
    const isGivenUp = restartInMs === undefined;
    const consequence = isGivenUp ? 'so no worker runs' : 'and is restarted with the workers';
    const reason = `the supervisor has failed: ${message}`;
    logger.error('worker.supervisor_failed', `The supervisor has failed, ${consequence}: ${message}`, {
      code: errorCode(error),
      error,
    });
    show(isGivenUp ? [] : runs.map((run) => interrupted(run, reason)));
    if (!isGivenUp) return;
    hosted = config.workers.map(({ name }) => ({
      type: 'worker',
      name,
      state: 'given_up',
      reason,
      restarts: 0,
    }));
    hosted.forEach(judge);
  };

  const supervisor = superviseHelper('workers', { launch, onFault });
  return {
    started: withTimeout(START_WAIT_MS, started, () => undefined),
    status: () => ({ workers: runs }),
    hosted: () => hosted,
    extraStopMs: Math.max(0, longestStopS(config.workers) * 1000 - USUAL_STOP_MS),
    stop: () => {
      const thread = supervisor.close();
      thread?.send({ type: 'stop' });
      return thread?.gone ?? supervisor.leftoversEnd(0);
    },
  };
}
