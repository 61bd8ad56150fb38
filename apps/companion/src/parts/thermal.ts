import { builtinKinds, systemClock, TelemetryUnavailableError } from '@flight-companion/contracts';
import { createMemoryFile } from '@flight-companion/runtime/shm';
import { ThermalStatePublisher } from '@flight-companion/thermal-publisher';
import { ringRef } from '../rings/own-ring.js';
import type { Part, PartContext } from './context.js';
import { aborted, completed } from './ending.js';
import { judgeHosted, stopIfCritical, type Hosted } from './hosted.js';
import { startSimulation } from './simulation.js';

/** Over a quarter of an hour of samples at the default rate, for while the disk is away. */
const RING_BYTES = 1024 * 1024;

export interface ThermalPart extends Part {
  readonly publisher: ThermalStatePublisher;
  /** For the modules' process, which then needs no room in the runtime directory. Undefined without modules. */
  readonly stateFd: number | undefined;
}

export function startThermal(context: PartContext): ThermalPart {
  const { flags, logger, recorder, end, use } = context;
  const simulation = use(startSimulation);
  let config = context.config.inference;
  if (simulation)
    config = { ...config, thermal_source: 'sysfs', sysfs_root: simulation.sysfsRoot, nvml_library: 'off' };
  const onReplayEnd = flags.duration === undefined ? () => end.request(completed('replay_ended')) : undefined;
  let thread: Hosted = { type: 'thermal', name: 'thermal', state: 'running', reason: null, restarts: 0 };
  const onThreadChange = (state: Hosted['state'], reason: string) => {
    const isBack = state === 'running';
    thread = { ...thread, state, reason: isBack ? null : reason, restarts: thread.restarts + Number(isBack) };
    judgeHosted(context, config.critical, thread);
  };
  const { runtimeDir } = recorder;
  const stateFd = context.config.modules.length > 0 ? createMemoryFile('thermal-state') : undefined;
  const publisher = new ThermalStatePublisher({
    config,
    fdr: {
      sinkFor: (producerId) => ringRef('openOwnRing', { producerId, runtimeDir, capacityBytes: RING_BYTES }),
    },
    runtimeDir,
    stateFd,
    logger,
    onReplayEnd,
    onThreadChange,
  });
  return {
    publisher,
    stateFd,
    started: publisher.start().catch((error: unknown) => {
      onStartFailed(error, context);
      // A machine without sensors is no incident.
      thread = { ...thread, state: 'given_up', reason: 'no thermal source works' };
      stopIfCritical(context, config.critical, thread);
    }),
    hosted: () => [thread],
    status: () => ({
      thermal: { ...publisher.read(), source: publisher.source ?? null, clock_owner: publisher.clockOwner },
    }),
    stop: () => publisher.stop(),
  };
}

function onStartFailed(error: unknown, { config, logger, fdr, end }: PartContext): void {
  if (!(error instanceof TelemetryUnavailableError)) throw error;
  const mustAbort = config.inference.on_telemetry_unavailable === 'abort';
  const consequence = mustAbort
    ? 'The flight is aborted, as on_telemetry_unavailable says.'
    : config.inference.critical
      ? 'There is no thermal state.'
      : 'The flight goes on without thermal state.';
  (mustAbort ? logger.error : logger.warn)('c7.thermal.unavailable', `${consequence} ${error.message}`, {
    attempts: error.attempts,
  });
  fdr.publish(builtinKinds.ThermalAvailability, {
    is_telemetry_available: false,
    reason: error.message,
    measured_at_ns: systemClock.monotonicNs(),
  });
  if (mustAbort) end.request(aborted('telemetry_unavailable'));
}
