import type { ComputerHealth } from '@flight-companion/autopilot-link';
import type { CompanionStatus } from '@flight-companion/contracts';

/** An alarm that is set and cleared between two samples leaves only its event. */
const FRESH_EVENT_S = 5;

/** What the pilot is told of. */
export function healthOf({
  thermal,
  recorder,
  vitals,
  hosted = [],
  simulated,
}: CompanionStatus): ComputerHealth {
  const sample = vitals?.sample;
  const hasDipped = vitals?.events.some(
    ({ type, age_s }) => type === 'under_voltage' && age_s < FRESH_EVENT_S,
  );
  return {
    isSimulated: simulated,
    isThrottled: thermal.thermal_throttle_active || (thermal.is_throttle_known ? false : null),
    isRecording: recorder.is_recording,
    isDiskNearlyFull:
      recorder.is_disk_nearly_full === true || typeof recorder.reserve_left_bytes === 'number',
    isUnderVoltage: hasDipped === true || (sample ? sample.is_under_voltage === true : null),
    givenUp: hosted
      .filter(({ type, state }) => type !== 'thermal' && state === 'given_up')
      .map(({ name }) => name),
    inputVoltageV: sample?.input_voltage_v,
    cpuTempC: thermal.cpu_temp_c,
    gpuTempC: thermal.gpu_temp_c,
    cpuBusyPct: sample?.cpu_busy_pct,
    gpuBusyPct: sample?.gpu_busy_pct,
    fanRpm: sample?.fan_rpm,
    memAvailableBytes: sample?.mem_available_bytes,
    memTotalBytes: sample?.mem_total_bytes,
    diskFreeBytes: recorder.disk_free_bytes,
    diskTotalBytes: recorder.disk_size_bytes,
  };
}
