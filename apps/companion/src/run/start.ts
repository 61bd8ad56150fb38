import { statfsSync } from 'node:fs';
import { systemClock, type CompanionStatus, type Logger } from '@flight-companion/contracts';
import { DEFAULT_CAPACITY } from '@flight-companion/fdr-client/internal';
import { MEMORY_FILESYSTEMS } from '../doctor/memory-filesystems.js';
import type { PartContext } from '../parts/context.js';
import { completed } from '../parts/ending.js';
import { startProcessors } from '../parts/processors/part.js';
import { startStatusPage } from '../parts/status-page.js';
import { startThermal } from '../parts/thermal.js';
import { hostedRingBytes } from '../rings/ring-budget.js';
import type { ServiceNotifier } from '../service/notifier.js';
import { gatherStatus } from './gather-status.js';
import type { HelperRoster } from './helper-roster.js';
import { PARTS } from './part-table.js';
import type { RecentWarnings } from './recent-warnings.js';
import { RunningParts } from './running-parts.js';
import type { ShutdownSequence } from './shutdown.js';

interface RunServices {
  readonly shutdown: ShutdownSequence;
  readonly warnings: RecentWarnings;
  readonly helpers: HelperRoster;
  readonly notifier: ServiceNotifier;
  readonly isService: boolean;
}

/** Starts everything that follows the recorder, and logs `companion.ready`. */
export async function startParts(
  run: Omit<PartContext, 'statusNow' | 'hostedRingBytes' | 'use'>,
  { shutdown, warnings, helpers, notifier, isService }: RunServices,
): Promise<void> {
  const { flags, logger, recorder, end } = run;
  warnUnlessInMemory(recorder.runtimeDir, logger);
  const parts = new RunningParts();
  const statusNow = () =>
    gatherStatus(run, parts.status(), { helpers: helpers.list, warnings: warnings.list });
  const shared = { ...run, statusNow, hostedRingBytes: chooseRingBytes(run) };
  const isComplete = await parts.start(PARTS, shared, shutdown);
  // A short replay can be over already, and its flight still says that it was ready.
  if (!isComplete && end.ending.reason !== 'replay_ended') return;

  const { flight_number, flight_dir } = recorder.status;
  const httpUrl = parts.find(startStatusPage)?.url() ?? null;
  const watch = httpUrl === null ? 'Stop it' : `Watch it at ${httpUrl} and stop it`;
  const stop = isService ? '"systemctl stop"' : 'Ctrl-C';
  notifier.ready(() => describeRecording(statusNow().recorder));
  const state = describeRecording({ flight_number, is_recording: true });
  logger.info('companion.ready', `${state} ${watch} with ${stop}.`, {
    recorder_pid: recorder.pid ?? null,
    http_url: httpUrl,
    flight_number,
    flight_dir,
    runtime_dir: recorder.runtimeDir,
    thermal_source: parts.find(startThermal)?.publisher.source ?? null,
  });
  const { duration } = flags;
  if (duration === undefined) return;
  // The time that a model takes to load is not part of it.
  void Promise.resolve(parts.find(startProcessors)?.settled).then(() =>
    systemClock.at(systemClock.monotonicNs() + duration * 1e9, () => end.request(completed('duration'))),
  );
}

function describeRecording({
  flight_number,
  is_recording,
}: Pick<CompanionStatus['recorder'], 'flight_number' | 'is_recording'>): string {
  if (flight_number === 0) return 'Running, and waiting for the disk to record.';
  return is_recording
    ? `Recording flight ${flight_number}.`
    : `Flight ${flight_number} is NOT being recorded.`;
}

function chooseRingBytes({
  config,
  recorder,
  logger,
}: Pick<PartContext, 'config' | 'recorder' | 'logger'>): number {
  const bytes = hostedRingBytes(config, recorder.runtimeDir);
  const message = `${recorder.runtimeDir} is small, so each worker and module gets a ring of ${bytes / 1024} KiB, and a record may take a quarter of that. For Docker, raise --shm-size.`;
  if (bytes < DEFAULT_CAPACITY) logger.info('companion.small_rings', message, { capacity_bytes: bytes });
  return bytes;
}

function warnUnlessInMemory(runtimeDir: string, logger: Logger): void {
  if (MEMORY_FILESYSTEMS.includes(statfsSync(runtimeDir).type)) return;
  const message = `${runtimeDir} is not on a tmpfs, so a stalled disk can block publish. Use a folder in /run or /dev/shm.`;
  logger.info('companion.runtime_dir_on_disk', message);
}
