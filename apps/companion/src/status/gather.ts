import { systemClock, type CompanionStatus, type LinkView } from '@flight-companion/contracts';
import type { SaturationMonitor } from '@flight-companion/saturation-monitor';
import type { ThermalStatePublisher } from '@flight-companion/thermal-publisher';
import type { Processors } from '../hosting/hosting.js';
import type { ModuleHost } from '../hosting/module-host.js';
import type { Workers } from '../hosting/workers.js';
import type { RunContext } from '../run/parts.js';

/** The recorder reports about once a second, so a shorter silence means nothing. */
const MIN_SILENCE_S = 3;

/** The hosted parts join as they start. */
export interface RunningParts {
  readonly simulated: boolean;
  readonly thermal: ThermalStatePublisher;
  readonly monitor: SaturationMonitor;
  readonly link: LinkView;
  processors?: Processors;
  modules?: readonly ModuleHost[];
  workers?: Workers;
}

/** Reads only this process's memory. */
export function gatherStatus(
  { config, recorder, warnings }: RunContext,
  parts: RunningParts,
): CompanionStatus {
  const { thermal, monitor, link, processors, modules = [], workers } = parts;
  const isSilent = recorder.statusAgeS > Math.max(MIN_SILENCE_S, config.saturation.deadline_s / 2);
  const failedToStart = [...(processors ?? [])]
    .filter(([, each]) => !each)
    .map(([name]) => ({ name, state: 'failed' }));
  return {
    at: new Date().toISOString(),
    at_mono_ns: systemClock.monotonicNs(),
    uptime_s: process.uptime(),
    simulated: parts.simulated,
    thermal: { ...thermal.read(), source: thermal.source ?? null },
    saturation: { ...monitor.status, trip_reason: monitor.trip?.reason ?? null },
    recorder: {
      ...recorder.status,
      is_recording:
        !isSilent &&
        monitor.status.band !== 'red' &&
        recorder.status.write_error === null &&
        recorder.pid !== undefined,
      report_age_s: recorder.statusAgeS,
      pid: recorder.pid ?? null,
      restarts: recorder.restarts,
    },
    link: { ...link.current(), is_monitored: config.link !== undefined },
    workers: [...(workers?.runs() ?? [])],
    processors: [...(processors?.values() ?? [])].flatMap((each) => each?.metrics() ?? []),
    modules: [...modules.map(({ name, state }) => ({ name, state })), ...failedToStart],
    warnings: warnings.list,
  };
}
