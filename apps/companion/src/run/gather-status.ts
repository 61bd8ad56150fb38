import { systemClock, type CompanionStatus } from '@flight-companion/contracts';
import type { PartContext } from '../parts/context.js';

/** The recorder reports about once a second, so a shorter silence means nothing. */
const MIN_SILENCE_S = 3;

/** Adds the run's own fields to the parts'. It reads only this process's memory. */
export function gatherStatus(
  { config, flags, recorder }: Pick<PartContext, 'config' | 'flags' | 'recorder'>,
  { thermal, saturation, link, ...others }: Partial<CompanionStatus>,
  own: Pick<CompanionStatus, 'helpers' | 'warnings'>,
): CompanionStatus {
  if (!thermal || !saturation || !link) throw new Error('a part asks for the status too early in the table');
  const isSilent = recorder.statusAgeS > Math.max(MIN_SILENCE_S, config.saturation.deadline_s / 2);
  return {
    at: new Date().toISOString(),
    at_mono_ns: systemClock.monotonicNs(),
    uptime_s: process.uptime(),
    simulated: flags.simulate === true,
    thermal,
    saturation,
    recorder: {
      ...recorder.status,
      is_recording:
        !isSilent &&
        saturation.band !== 'red' &&
        recorder.status.write_error === null &&
        recorder.pid !== undefined,
      report_age_s: recorder.statusAgeS,
      pid: recorder.pid ?? null,
      restarts: recorder.restarts,
    },
    link,
    workers: [],
    processors: [],
    modules: [],
    ...others,
    ...own,
  };
}
