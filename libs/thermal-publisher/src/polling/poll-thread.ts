import { parentPort, workerData } from 'node:worker_threads';
import {
  errorCode,
  errorMessage,
  openModuleRef,
  TelemetryUnavailableError,
  type Clock,
  type ModuleRef,
  type RecordSink,
  type SourceAttempt,
  type ThermalConfig,
  type ThermalSource,
} from '@flight-companion/contracts';
import { attachLogger, type LoggerHandle } from '@flight-companion/logging';
import { guardHeap, keepPulse } from '@flight-companion/runtime';
import { clockOwnerOf, type ClockOwner } from '../clock-owner.js';
import { BoardSource } from '../sources/board-source.js';
import { closeSource, selectSource } from '../sources/select.js';
import { unavailableState } from '../state.js';
import { StateWriter, type StateOutlets } from '../state-writer.js';
import { ThermalEventReporter, PRODUCER_ID } from './event-reporter.js';
import { Poller } from './poller.js';
import { ThermalTracker } from './tracker.js';

export interface PollThreadData {
  readonly config: ThermalConfig;
  readonly custom: ModuleRef<ThermalSource> | undefined;
  readonly sink: ModuleRef<RecordSink> | undefined;
  readonly clock: ModuleRef<Clock>;
  readonly logger: LoggerHandle;
  readonly outlets: StateOutlets;
  readonly isRestart: boolean;
}

export type PollThreadEvent =
  | { type: 'started'; source: string; passedOver: SourceAttempt[]; owner: ClockOwner | null }
  | { type: 'no_source'; attempts: readonly SourceAttempt[] }
  | { type: 'failed'; code: string | undefined; message: string }
  | { type: 'replay_ended' }
  | { type: 'clock_owner'; owner: ClockOwner };

const tell = (event: PollThreadEvent) => parentPort?.postMessage(event);

async function run(data: PollThreadData): Promise<void> {
  const { config, custom } = data;
  const clock = await openModuleRef(data.clock);
  const sink = data.sink && (await openModuleRef(data.sink));
  try {
    const logger = attachLogger(data.logger, { component: PRODUCER_ID, clock, sink });
    const stopped = new Promise((done) => parentPort?.once('message', done));
    const onReplayEnd = () => tell({ type: 'replay_ended' });
    const { name, source, first, passedOver } = await selectSource({
      config,
      logger,
      clock,
      custom,
      onReplayEnd,
    });

    const periodNs = 1e9 / config.thermal_poll_hz;
    const limits = { periodNs, staleAfterNs: config.thermal_stale_after_s * 1e9 };
    const tracker = new ThermalTracker(limits, unavailableState(0), data.isRestart);
    const writer = new StateWriter(data.outlets, logger);
    const reporter = new ThermalEventReporter({ sink, logger, clock, source: name });
    const beat = keepPulse();
    let owner = first instanceof Error ? null : clockOwnerOf(first);
    const poller = new Poller({
      source,
      watch: source instanceof BoardSource ? source.watch : undefined,
      tracker,
      clock,
      periodNs,
      onStep(events) {
        // Readers come first. The records follow within microseconds.
        writer.write(tracker.state, tracker.expiresAtNs);
        beat();
        for (const event of events) {
          reporter.report(event);
          // A GPU's driver can load late.
          const found = event.type === 'sampled' ? clockOwnerOf(event.reading) : null;
          if (found !== null && found !== owner) {
            owner = found;
            tell({ type: 'clock_owner', owner: found });
          }
        }
      },
    });
    poller.start(first);
    tell({ type: 'started', source: name, passedOver, owner });
    if (name === 'custom') guardHeap((message) => tell({ type: 'failed', code: undefined, message }));

    await stopped;
    poller.stop();
    writer.close();
    await closeSource(source);
  } finally {
    sink?.close();
  }
}

try {
  await run(workerData as PollThreadData);
} catch (error) {
  if (error instanceof TelemetryUnavailableError) tell({ type: 'no_source', attempts: error.attempts });
  else tell({ type: 'failed', code: errorCode(error), message: errorMessage(error) });
}
// Ends this thread only, whatever timers a user's source has left behind.
process.exit();
