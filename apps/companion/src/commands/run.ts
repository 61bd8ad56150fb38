import { isatty } from 'node:tty';
import {
  errorCode,
  errorMessage,
  systemClock,
  type CompanionConfig,
  type Logger,
} from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { RecorderProcess } from '@flight-companion/fdr-store/recorder';
import { createLogger, NonBlockingOutput } from '@flight-companion/logging';
import { readReplay } from '@flight-companion/thermal-publisher';
import { checkHosted } from '../config-checks.js';
import { loadConfig, replayFileOf, type ConfigFlags } from '../config.js';
import { Exit } from '../exit-code.js';
import { startModules, startProcessors } from '../hosting/hosting.js';
import { startWorkers } from '../hosting/workers.js';
import { EarlySink } from '../run/early-sink.js';
import { aborted, completed, EndRequest, INTERNAL_ERROR, SATURATED } from '../run/ending.js';
import { farewell } from '../run/farewell.js';
import { leave } from '../run/leave.js';
import { startSaturationMonitor, startThermal, warnUnlessInMemory, type RunContext } from '../run/parts.js';
import { ShutdownSequence } from '../run/shutdown.js';

// Moments in the 10 s shutdown budget.
const PARTS_STOPPED_MS = 7000;
const SEALED_MS = 9000;
const START_GRACE_MS = 4000;
const FLUSH_MS = 500;
/** After a trip the disk is most likely hung, and the recorder finishes alone. */
const SEAL_AFTER_TRIP_MS = 2000;

export interface RunFlags extends ConfigFlags {
  simulate?: boolean;
  duration?: number;
}

/** Runs one flight, and ends the process. From the recorder's start on, this thread waits on no disk or pipe. */
export async function run(flags: RunFlags): Promise<never> {
  const config = loadConfig(flags);
  checkHosted(config);
  const simulated = flags.simulate === true;
  const replayFile = simulated ? undefined : replayFileOf(config);
  // A file that cannot be replayed is bad usage, and should not leave a flight behind.
  if (replayFile !== undefined) readReplay(replayFile, 0);

  const [output, errorOutput] = [new NonBlockingOutput(1), new NonBlockingOutput(2)];
  const sink = new EarlySink();
  const format = !isatty(1) ? 'json' : process.env.NO_COLOR ? 'text' : 'colour';
  const logger = createLogger({ component: 'companion', level: config.log.level, format, output, sink });
  const end = listenForTheEnd(logger);
  const recorderOptions = {
    config: config.fdr,
    logger: logger.child('fdr_recorder'),
    simulated,
    replayed: replayFile !== undefined,
  };
  const patience = new AbortController();
  void end.requested.then(() => setTimeout(() => patience.abort(), START_GRACE_MS).unref());
  const recorder = await RecorderProcess.start({ ...recorderOptions, signal: patience.signal });

  const shutdown = new ShutdownSequence(logger);
  try {
    const fdr = FdrClient.open({
      producerId: 'companion',
      runtimeDir: recorder.runtimeDir,
      capacityBytes: 1024 * 1024,
    });
    sink.connect(fdr);
    // A part that is slow to start must not hold up a request to stop.
    const started = startParts({ config, logger, recorder, fdr, end, shutdown }, flags).then(() => true);
    if (!(await Promise.race([started, end.requested.then(() => false)]))) shutdown.hasStuckStep = true;
  } catch (error) {
    logger.error('companion.start_failed', errorMessage(error), { code: errorCode(error) ?? null });
    end.request(aborted('start_failed'));
  }
  await end.requested;

  const stoppingMs = end.requestedAtMs;
  logger.info('companion.stopping', 'Stopping.', { reason: end.ending.reason });
  await shutdown.run(stoppingMs + PARTS_STOPPED_MS);
  sink.close();
  const { ending } = end;
  const sealMs = Math.min(
    stoppingMs + SEALED_MS - performance.now(),
    ending === SATURATED ? SEAL_AFTER_TRIP_MS : Infinity,
  );
  const flight = await recorder.stop(ending.outcome, ending.reason, sealMs);

  const advice = farewell(flight, ending, logger);
  const isPrinted = await output.flush(FLUSH_MS);
  errorOutput.write(advice);
  const isFlushed = (await errorOutput.flush(FLUSH_MS / 2)) && isPrinted;
  leave(flight.sealed ? ending.exitCode : Exit.dataLost, shutdown.hasStuckStep || !isFlushed);
}

function listenForTheEnd(logger: Logger): EndRequest {
  const end = new EndRequest();
  // A second signal changes nothing: npm passes Ctrl-C on, so one keystroke can arrive twice.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
    process.on(signal, () => end.request(completed(signal)));
  process.on('uncaughtException', (error) => {
    logger.error('companion.internal_error', errorMessage(error), { error });
    end.request(INTERNAL_ERROR);
  });
  return end;
}

async function startParts(context: RunContext, flags: RunFlags): Promise<void> {
  const { config, logger, recorder, end, shutdown } = context;
  warnUnlessInMemory(recorder.runtimeDir, logger);
  const thermal = await startThermal(context, {
    simulate: flags.simulate === true,
    endsWithReplay: flags.duration === undefined,
  });
  if (end.isRequested && end.ending.outcome !== 'completed') return;
  startSaturationMonitor(context);
  warnOfStatusPage(config, logger);
  const processors = await startProcessors(context);
  if (end.isRequested && config.processors.length > 0) return;
  const modules = startModules(context, processors, thermal.handle);
  const workers = startWorkers(context, thermal.handle);
  await Promise.all([workers.settled, ...modules.map(({ settled }) => settled)]);

  const { flight_number, flight_dir } = recorder.status;
  logger.info('companion.ready', `Recording flight ${flight_number}. Stop it with Ctrl-C.`, {
    recorder_pid: recorder.pid ?? null,
    http_url: null,
    flight_number,
    flight_dir,
    runtime_dir: recorder.runtimeDir,
    thermal_source: thermal.source ?? null,
  });
  if (flags.duration === undefined) return;
  const cancel = systemClock.at(systemClock.monotonicNs() + flags.duration * 1e9, () =>
    end.request(completed('duration')),
  );
  shutdown.add('The timer', 0, cancel);
}

function warnOfStatusPage({ http }: CompanionConfig, logger: Logger): void {
  if (http.listen !== 'off')
    logger.warn(
      'companion.no_status_page',
      `This release has no status page, so nothing listens on ${http.listen}.`,
    );
}
