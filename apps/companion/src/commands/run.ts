import { isatty } from 'node:tty';
import {
  builtinKinds,
  CompanionError,
  errorCode,
  errorMessage,
  incidentOf,
  systemClock,
  type CompanionConfig,
  type Logger,
  type RecordSink,
} from '@flight-companion/contracts';
import { RecorderProcess } from '@flight-companion/fdr-store/recorder';
import { createLogger, NonBlockingOutput, RateLimit } from '@flight-companion/logging';
import { addressSpaceLimit } from '@flight-companion/runtime/shm';
import { checkHosted, checkNetwork, checkRunnable } from '../config/checks.js';
import { startEnvironment } from '../config/environment.js';
import {
  describeOverridden,
  namedFile,
  readConfigFile,
  replayFileOf,
  withOverrides,
  type ConfigFlags,
} from '../config/load.js';
import { keepsRunning } from '../config/on-trip.js';
import { Exit } from '../exit-code.js';
import { aborted, completed, EndRequest, INTERNAL_ERROR, SATURATED } from '../parts/ending.js';
import { EarlySink } from '../rings/early-sink.js';
import { logRingWarnings, openOwnRing } from '../rings/own-ring.js';
import { exitProcess } from '../run/exit-process.js';
import { HelperRoster } from '../run/helper-roster.js';
import { RecentWarnings } from '../run/recent-warnings.js';
import { summariseShutdown } from '../run/shutdown-summary.js';
import { SHUTDOWN, ShutdownSequence } from '../run/shutdown.js';
import { isJournal } from '../service/journal.js';
import { openLogAndDropCapability } from '../service/kernel-log.js';
import { ServiceNotifier } from '../service/notifier.js';

/** Only finished segments are uploaded, and the server should be at most 30 s behind. */
const UPLOADED_SEGMENT_S = 20;

export interface RunFlags extends ConfigFlags {
  simulate?: boolean;
  duration?: number;
}

/** Runs one flight, and ends the process. From the recorder's start on, this thread waits on no disk or pipe. */
export async function run(flags: RunFlags): Promise<never> {
  const notifier = new ServiceNotifier();
  const isService = isJournal(1);
  const settings = readConfigFile(namedFile(flags, startEnvironment));
  const config = withOverrides(settings, flags, startEnvironment);
  const kernelLogFd = openLogAndDropCapability(config.vitals.enabled ? config.vitals.kernel_log : undefined);
  await checkHosted(config);
  await checkNetwork(config);
  checkRunnable(config);
  const simulated = flags.simulate === true;
  const replayFile = simulated ? undefined : replayFileOf(config);
  // A file that cannot be replayed is bad usage, and should not leave a flight behind.
  if (replayFile !== undefined)
    (await import('@flight-companion/thermal-publisher')).readReplay(replayFile, 0);

  const output = new NonBlockingOutput(1);
  const errorOutput = new NonBlockingOutput(2);
  const sink = new EarlySink();
  const format = isService ? 'journal' : !isatty(1) ? 'json' : process.env.NO_COLOR ? 'text' : 'colour';
  const warnings = new RecentWarnings();
  const logger = createLogger({
    component: 'companion',
    level: config.log.level,
    format,
    output,
    sink,
    onWarning: warnings.add,
  });
  const helpers = new HelperRoster();
  logRingWarnings(logger);
  const end = listenForTheEnd(logger, sink, keepsRunning(config));
  void end.requested.then(() => notifier.stopping());
  warnOfAddressSpace(logger);
  // In a shell or a container, a variable is the usual way to override the file. In a unit it is easily forgotten.
  for (const message of describeOverridden(flags, startEnvironment, settings))
    logger[isService ? 'warn' : 'debug']('companion.setting_overridden', message);
  const recorderOptions = {
    config: {
      ...config.fdr,
      sync_interval_ms: syncIntervalMs(config, logger),
      segment_max_age_s: Math.min(config.fdr.segment_max_age_s, config.fleet ? UPLOADED_SEGMENT_S : Infinity),
    },
    expectsBoot: config.vitals.enabled,
    waitForDisk: keepsRunning(config),
    logger: logger.child('fdr_recorder'),
    simulated,
    replayed: replayFile !== undefined,
  };
  const startAbort = new AbortController();
  void end.requested.then(() => setTimeout(() => startAbort.abort(), SHUTDOWN.recorderStartedMs).unref());
  // The other parts' code loads while the recorder's process starts.
  const [recorder, { startParts }] = await Promise.all([
    RecorderProcess.start({ ...recorderOptions, signal: startAbort.signal }).catch((error: unknown) => {
      throw isService ? withSetupAdvice(error) : error;
    }),
    import('../run/start.js'),
    config.http.listen !== 'off' && import('../status/server.js').catch(() => undefined),
  ]);

  const shutdown = new ShutdownSequence(logger);
  try {
    const fdr = openOwnRing({
      producerId: 'companion',
      runtimeDir: recorder.runtimeDir,
      capacityBytes: 1024 * 1024,
    });
    sink.connect(fdr);
    // A part that is slow to start must not hold up a request to stop.
    const context = { config, flags, logger, recorder, fdr, kernelLogFd, end };
    const started = startParts(context, { shutdown, warnings, helpers, notifier, isService }).then(
      () => true,
    );
    if (!(await Promise.race([started, end.requested.then(() => false)]))) shutdown.hasStuckStep = true;
  } catch (error) {
    logger.error('companion.start_failed', errorMessage(error), { code: errorCode(error) ?? null });
    end.request(aborted('start_failed'));
  }
  await end.requested;

  const stoppingMs = end.requestedAtMs;
  logger.info('companion.stopping', 'Stopping.', { reason: end.ending.reason });
  await shutdown.run(stoppingMs + SHUTDOWN.partsStoppedMs);
  sink.close();
  const { ending } = end;
  const sealMs = Math.min(
    stoppingMs + SHUTDOWN.sealedMs + shutdown.extendedByMs - performance.now(),
    ending === SATURATED && !keepsRunning(config) ? SHUTDOWN.sealAfterTripMs : Infinity,
  );
  const flight = await recorder.stop(ending.outcome, ending.reason, sealMs);

  const advice = summariseShutdown(flight, recorder, ending, logger);
  const isPrinted = await output.flush(SHUTDOWN.flushStdoutMs);
  if (!isService) errorOutput.write(advice);
  const isFlushed = (await errorOutput.flush(SHUTDOWN.flushStderrMs)) && isPrinted;
  const isWhole = flight.sealed && recorder.losses.length === 0;
  exitProcess(isWhole ? ending.exitCode : Exit.dataLost, shutdown.hasStuckStep || !isFlushed);
}

function withSetupAdvice(error: unknown): unknown {
  if (errorCode(error) !== 'recorder_failed') return error;
  const advice = 'After a change of flights_dir, "sudo companion setup" makes the folder for the service.';
  return new CompanionError('recorder_failed', `${errorMessage(error)} ${advice}`, { cause: error });
}

/** A record that waits for its sync must not look like a stall, of which the monitor warns at a quarter of its deadline. */
function syncIntervalMs({ fdr, saturation }: CompanionConfig, logger: Logger): number {
  const mostMs = Math.max(500, Math.floor((saturation.deadline_s * 1000) / 4));
  if (fdr.sync_interval_ms <= mostMs) return fdr.sync_interval_ms;
  const message = `The flight is synced every ${mostMs} ms. For a sync_interval_ms of ${fdr.sync_interval_ms}, raise [saturation] deadline_s to ${(fdr.sync_interval_ms * 4) / 1000}.`;
  logger.info('companion.sync_interval_cut', message, { sync_interval_ms: mostMs });
  return mostMs;
}

/** Said beforehand, because Node aborts the process when a thread does not fit, and names no cause. */
function warnOfAddressSpace(logger: Logger): void {
  const limit = addressSpaceLimit();
  if (limit === undefined) return;
  const message = `The companion runs under ${limit}. It reserves about 2 GB, and the modules' process 1 GB and 0.25 GB for each module and processor. If it ends with "out of memory" or "OOM", raise that limit, or limit real memory with MemoryMax.`;
  logger.warn('companion.address_space_limited', message);
}

function listenForTheEnd(logger: Logger, fdr: RecordSink, outlastsErrors: boolean): EndRequest {
  const end = new EndRequest();
  // A second signal changes nothing: npm passes Ctrl-C on, so one keystroke can arrive twice.
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => end.request(completed(signal)));
  // Node clears the "ignore" that nohup sets. What still shows is that nohup leaves no stream on the terminal.
  const usesTerminal = [0, 1, 2].some(isatty);
  process.on('SIGHUP', () =>
    usesTerminal
      ? end.request(completed('SIGHUP'))
      : logger.info('companion.hangup_ignored', 'The run uses no terminal, so it goes on after SIGHUP.'),
  );
  const errors = new RateLimit(systemClock, 10);
  process.on('uncaughtException', (error) => {
    const count = errors.hit();
    const message = errorMessage(error);
    if (count > 0) {
      logger.error('companion.internal_error', message, { error, count });
      fdr.publish(builtinKinds.IncidentRecord, incidentOf('internal_error', 'companion', message, message));
    }
    // Ending the run would stop the workers, over a bug that may concern only the status page.
    if (!outlastsErrors) end.request(INTERNAL_ERROR);
  });
  return end;
}
