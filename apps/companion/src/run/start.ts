import { systemClock } from '@flight-companion/contracts';
import { startModules, startProcessors } from '../hosting/hosting.js';
import { startWorkers } from '../hosting/workers.js';
import { startFleet } from '../link/start-fleet.js';
import { startLink } from '../link/start-link.js';
import { gatherStatus, type RunningParts } from '../status/gather.js';
import { startStatusPage } from '../status/start-page.js';
import { completed } from './ending.js';
import { startSaturationMonitor, startThermal, warnUnlessInMemory, type RunContext } from './parts.js';

/** Starts everything that follows the recorder, and logs `companion.ready`. */
export async function startParts(
  context: RunContext,
  flags: { simulate?: boolean; duration?: number },
): Promise<void> {
  const { config, logger, recorder, end, shutdown } = context;
  const simulated = flags.simulate === true;
  warnUnlessInMemory(recorder.runtimeDir, logger);
  const thermal = await startThermal(context, {
    simulate: simulated,
    endsWithReplay: flags.duration === undefined,
  });
  // A short replay can be over already, and its flight still says that it was ready.
  const isStopping = () => end.isRequested && end.ending.reason !== 'replay_ended';
  if (isStopping()) return;
  const monitor = startSaturationMonitor(context);
  const link = startLink(context);
  const parts: RunningParts = { simulated, thermal, monitor, link };
  const statusNow = () => gatherStatus(context, parts);
  const httpUrl = await startStatusPage(context, statusNow);
  if (isStopping()) return;
  startFleet(context, link, statusNow);

  parts.processors = await startProcessors(context);
  if (end.isRequested && config.processors.length > 0) return;
  const modules = (parts.modules = startModules(context, parts.processors, thermal.handle, link));
  const workers = (parts.workers = startWorkers(context, thermal.handle, link));
  await Promise.all([workers.settled, ...modules.map(({ settled }) => settled)]);

  const { flight_number, flight_dir } = recorder.status;
  const watch = httpUrl === null ? 'Stop it' : `Watch it at ${httpUrl} and stop it`;
  logger.info('companion.ready', `Recording flight ${flight_number}. ${watch} with Ctrl-C.`, {
    recorder_pid: recorder.pid ?? null,
    http_url: httpUrl,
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
