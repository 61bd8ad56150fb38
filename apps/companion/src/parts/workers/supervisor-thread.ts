// The supervisor has a thread of its own: it parses whatever workers print, and starting a program waits on a disk.
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import { systemClock, type Run, type SupervisorConfig, type WorkerConfig } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { attachLogger, type LoggerHandle } from '@flight-companion/logging';
import { ThermalReader, type ThermalHandle } from '@flight-companion/thermal-publisher';
import { WorkerSupervisor, type WorkerSupervisorOptions } from '@flight-companion/worker-supervisor';
import { followLink } from '../link/relay.js';
import { InternetCapability } from './internet.js';

export interface SupervisorData {
  readonly config: SupervisorConfig;
  readonly workers: readonly WorkerConfig[];
  readonly runtimeDir: string;
  readonly ringBytes: number;
  readonly logger: LoggerHandle;
  readonly thermal: ThermalHandle;
  readonly link: MessagePort;
  readonly probeTimeoutS: number;
}

export type RunSummary = Omit<Run, 'timeline'>;

type OomCheck = NonNullable<WorkerSupervisorOptions['wasOomKilled']>;
type OomAnswer = Awaited<ReturnType<OomCheck>>;

export type SupervisorEvent =
  | { type: 'runs'; runs: RunSummary[] }
  | { type: 'failed_run'; run: RunSummary }
  | { type: 'ask_oom'; id: number; end: Parameters<OomCheck>[0] };

export type SupervisorOrder = { type: 'stop' } | { type: 'oom'; id: number; answer: OomAnswer };

const REPORT_PERIOD_MS = 500;

const { config, workers, runtimeDir, ringBytes, probeTimeoutS, ...handles } = workerData as SupervisorData;
const fdr = FdrClient.open({ producerId: 'companion.workers', runtimeDir, capacityBytes: 1024 * 1024 });
const logger = attachLogger(handles.logger, {
  component: 'worker_supervisor',
  clock: systemClock,
  sink: fdr,
});
const reader = new ThermalReader(handles.thermal);
const internet = new InternetCapability(followLink(handles.link, logger), probeTimeoutS);
const tell = (event: SupervisorEvent) => parentPort?.postMessage(event);
const summaryOf = (run: Run): RunSummary => ({ ...run, ...{ timeline: undefined } });
const asked = new Map<number, (answer: OomAnswer) => void>();
let questions = 0;
const stopped = new Promise<void>((done) =>
  parentPort?.on('message', (order: SupervisorOrder) => {
    if (order.type === 'stop') return done();
    asked.get(order.id)?.(order.answer);
    asked.delete(order.id);
  }),
);

const supervisor = await WorkerSupervisor.start({
  config,
  workers,
  runtimeDir,
  fdr: { sinkFor: (id) => fdr.sinkFor(id, workers.some(({ name }) => name === id) ? ringBytes : undefined) },
  logger,
  isDatabaseOptional: true,
  thermalState: () => reader.read(),
  refreshCapabilities: (names) => names.includes('internet') && internet.refresh(),
  wasOomKilled: (end) =>
    new Promise((done) => {
      questions++;
      asked.set(questions, done);
      tell({ type: 'ask_oom', id: questions, end });
    }),
  onChange: (run) => run.outcome === 'failed' && tell({ type: 'failed_run', run: summaryOf(run) }),
});
void internet.follow(() =>
  supervisor.setCapabilities([...config.capabilities, ...(internet.isOffered ? ['internet'] : [])]),
);
const report = () => tell({ type: 'runs', runs: supervisor.runs().map(summaryOf) });
report();
setInterval(report, REPORT_PERIOD_MS);
await stopped;
await supervisor.stop();
fdr.close();
process.exit();
