// The supervisor has a thread of its own: it parses whatever workers print, and starting a program waits on a disk.
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import {
  CompanionError,
  systemClock,
  type RecordSinkFactory,
  type Run,
  type SupervisorConfig,
  type WorkerConfig,
} from '@flight-companion/contracts';
import { DEFAULT_CAPACITY } from '@flight-companion/fdr-client/internal';
import { attachLogger, type LoggerHandle } from '@flight-companion/logging';
import { keepPulse } from '@flight-companion/runtime';
import { ThermalReader, type ThermalHandle } from '@flight-companion/thermal-publisher';
import {
  WorkerSupervisor,
  type WorkerHandover,
  type WorkerSupervisorOptions,
} from '@flight-companion/worker-supervisor';
import { followLink } from '../../hosting/link-relay.js';
import { openOwnRing, ringRef } from '../../rings/own-ring.js';
import { InternetCapability } from './internet.js';

export interface SupervisorData {
  readonly config: SupervisorConfig;
  readonly workers: readonly WorkerConfig[];
  readonly handovers: readonly WorkerHandover[];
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
  | { type: 'handover'; handover: WorkerHandover }
  /** Another try would fail in the same way. */
  | { type: 'unusable'; message: string }
  | { type: 'ask_oom'; id: number; end: Parameters<OomCheck>[0] };

export type SupervisorOrder = { type: 'stop' } | { type: 'oom'; id: number; answer: OomAnswer };

const REPORT_PERIOD_MS = 500;

const beat = keepPulse();
const { config, workers, handovers, runtimeDir, ringBytes, probeTimeoutS, ...handles } =
  workerData as SupervisorData;
const fdr = openOwnRing({ producerId: 'companion.workers', runtimeDir, capacityBytes: 1024 * 1024 });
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

const rings: RecordSinkFactory = {
  // The supervisor tries a worker's ring again itself, and counts what that worker loses meanwhile.
  sinkFor: (producerId, _, { isProxy } = {}) =>
    isProxy
      ? ringRef('openFittingClient', { producerId, runtimeDir, capacityBytes: ringBytes, isProxy })
      : ringRef('openOwnRing', { producerId, runtimeDir, capacityBytes: DEFAULT_CAPACITY }),
};

const supervisor = await WorkerSupervisor.start({
  config,
  workers,
  runtimeDir,
  fdr: rings,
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
  handovers,
  onHandover: (handover) => tell({ type: 'handover', handover }),
}).catch((error: unknown) => {
  if (error instanceof CompanionError && handovers.length === 0)
    tell({ type: 'unusable', message: error.message });
  throw error;
});
void internet.follow(() =>
  supervisor.setCapabilities([...config.capabilities, ...(internet.isOffered ? ['internet'] : [])]),
);
const report = () => {
  beat();
  tell({ type: 'runs', runs: supervisor.runs().map(summaryOf) });
};
report();
setInterval(report, REPORT_PERIOD_MS);
await stopped;
await supervisor.stop();
fdr.close();
process.exit();
