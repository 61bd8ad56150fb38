import { statfsSync } from 'node:fs';
import {
  builtinKinds,
  TelemetryUnavailableError,
  systemClock,
  type CompanionConfig,
  type Logger,
} from '@flight-companion/contracts';
import { FdrClient, RingWatch } from '@flight-companion/fdr-client';
import type { RecorderProcess } from '@flight-companion/fdr-store/recorder';
import { SaturationMonitor, type SaturationTrip } from '@flight-companion/saturation-monitor';
import { ThermalStatePublisher } from '@flight-companion/thermal-publisher';
import type { RecentWarnings } from '../status/warnings.js';
import { aborted, completed, SATURATED, type EndRequest } from './ending.js';
import type { ShutdownSequence } from './shutdown.js';
import { startSimulation } from './simulation.js';

const MEMORY_FILESYSTEMS = [0x01021994, 0x858458f6];

/** What each part of a run is started with. */
export interface RunContext {
  readonly config: CompanionConfig;
  readonly logger: Logger;
  readonly recorder: RecorderProcess;
  readonly fdr: FdrClient;
  readonly end: EndRequest;
  readonly shutdown: ShutdownSequence;
  readonly warnings: RecentWarnings;
}

export function warnUnlessInMemory(runtimeDir: string, logger: Logger): void {
  if (MEMORY_FILESYSTEMS.includes(statfsSync(runtimeDir).type)) return;
  const message = `${runtimeDir} is not on a tmpfs, so a stalled disk can block publish. Use a folder in /run or /dev/shm.`;
  logger.info('companion.runtime_dir_on_disk', message);
}

export async function startThermal(
  context: RunContext,
  options: { simulate: boolean; endsWithReplay: boolean },
): Promise<ThermalStatePublisher> {
  const { logger, recorder, fdr, end, shutdown } = context;
  let config = context.config.inference;
  if (options.simulate) {
    const simulation = startSimulation(recorder.runtimeDir, logger);
    shutdown.add('The simulation', 500, simulation.stop);
    config = { ...config, thermal_source: 'sysfs', sysfs_root: simulation.sysfsRoot, nvml_library: 'off' };
  }
  const onReplayEnd = options.endsWithReplay ? () => end.request(completed('replay_ended')) : undefined;
  const publisher = new ThermalStatePublisher({ config, fdr, logger, onReplayEnd });
  shutdown.add('The thermal publisher', 1400, () => publisher.stop());
  try {
    await publisher.start();
  } catch (error) {
    if (!(error instanceof TelemetryUnavailableError)) throw error;
    const mustAbort = config.on_telemetry_unavailable === 'abort';
    const consequence = mustAbort
      ? 'The flight is aborted, as on_telemetry_unavailable says.'
      : 'The flight goes on without thermal state.';
    (mustAbort ? logger.error : logger.warn)('c7.thermal.unavailable', `${consequence} ${error.message}`, {
      attempts: error.attempts,
    });
    const loss = {
      is_telemetry_available: false,
      reason: error.message,
      measured_at_ns: systemClock.monotonicNs(),
    };
    fdr.publish(builtinKinds.ThermalAvailability, loss);
    if (mustAbort) end.request(aborted('telemetry_unavailable'));
  }
  return publisher;
}

export function startSaturationMonitor({
  config,
  logger,
  recorder,
  end,
  shutdown,
}: RunContext): SaturationMonitor {
  // A ring of its own, so that no flood of warnings can overwrite the record before the disk returns.
  const ring = FdrClient.open({
    producerId: 'saturation_monitor',
    runtimeDir: recorder.runtimeDir,
    capacityBytes: 4096,
  });
  const source = new RingWatch(recorder.runtimeDir);
  const onSaturated = (trip: SaturationTrip) => {
    ring.publish(builtinKinds.SaturationDeadline, trip);
    recorder.mark(SATURATED.outcome, SATURATED.reason);
    end.mark(SATURATED);
    if (config.saturation.on_trip === 'shutdown') end.request(SATURATED);
  };
  const monitor = new SaturationMonitor({
    config: config.saturation,
    source,
    onSaturated,
    logger: logger.child('saturation_monitor'),
  });
  monitor.start();
  shutdown.add('The saturation monitor', 500, () => {
    monitor.stop();
    source.close();
    ring.close();
  });
  return monitor;
}
