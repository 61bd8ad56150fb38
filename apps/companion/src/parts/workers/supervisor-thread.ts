// The supervisor has a thread of its own: it parses whatever workers print, and starting a program waits on a disk.
import { parentPort, workerData } from 'node:worker_threads';
import {
  errorCode,
  errorMessage,
  systemClock,
  type Run,
  type SupervisorConfig,
  type WorkerConfig,
} from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { attachLogger, type LoggerHandle } from '@flight-companion/logging';
import { ThermalReader, type ThermalHandle } from '@flight-companion/thermal-publisher';
import { WorkerSupervisor } from '@flight-companion/worker-supervisor';

export interface SupervisorData {
  readonly config: SupervisorConfig;
  readonly workers: readonly WorkerConfig[];
  readonly runtimeDir: string;
  readonly logger: LoggerHandle;
  readonly thermal: ThermalHandle;
}

export type RunSummary = Omit<Run, 'timeline'>;

export type SupervisorOrder = { type: 'stop' } | { type: 'capabilities'; names: readonly string[] };

const REPORT_PERIOD_MS = 500;

const { config, workers, runtimeDir, ...handles } = workerData as SupervisorData;
const fdr = FdrClient.open({ producerId: 'companion.workers', runtimeDir, capacityBytes: 1024 * 1024 });
const logger = attachLogger(handles.logger, {
  component: 'worker_supervisor',
  clock: systemClock,
  sink: fdr,
});
const reader = new ThermalReader(handles.thermal);
try {
  const supervisor = await WorkerSupervisor.start({
    config,
    workers,
    runtimeDir,
    fdr,
    logger,
    thermalState: () => reader.read(),
  });
  const report = () =>
    parentPort?.postMessage(
      supervisor.runs().map((run): RunSummary => ({ ...run, ...{ timeline: undefined } })),
    );
  report();
  setInterval(report, REPORT_PERIOD_MS);
  await new Promise<void>((done) => {
    parentPort?.on('message', (order: SupervisorOrder) =>
      order.type === 'stop' ? done() : supervisor.setCapabilities([...config.capabilities, ...order.names]),
    );
  });
  await supervisor.stop();
} catch (error) {
  logger.error('worker.supervisor_failed', `No worker runs in this flight: ${errorMessage(error)}`, {
    code: errorCode(error),
  });
}
fdr.close();
process.exit();
