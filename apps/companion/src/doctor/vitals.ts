import type { CompanionConfig } from '@flight-companion/contracts';
import { diagnoseVitals, type VitalsDiagnosis } from '@flight-companion/system-vitals';
import { askStatus } from '../status/running.js';
import { table } from '../terminal/format.js';
import { measured, megabytes } from '../web/units.js';
import { resetInWords } from '../web/words.js';

/**
 * `serviceDir` is the service's runtime directory. It may read more than this user, so its own status is used if it
 * runs.
 */
export async function examineVitals(
  config: CompanionConfig,
  serviceDir: string | undefined,
): Promise<VitalsDiagnosis> {
  const [own, service] = await Promise.all([
    diagnoseVitals({
      config: config.vitals,
      sysfsRoot: config.inference.sysfs_root,
      diskPath: config.fdr.flights_dir,
    }),
    serviceDir === undefined ? undefined : askStatus(serviceDir),
  ]);
  // A panic's last lines can name the board and its programs, and the diagnosis goes into bug reports.
  const boot = own.boot && {
    ...own.boot,
    boot_id: null,
    pstore: own.boot.pstore.map((each) => ({ ...each, text: '' })),
  };
  return { ...own, boot, problems: service?.vitals?.problems ?? own.problems };
}

export function describeVitals({ sample, boot, problems }: VitalsDiagnosis): string[] {
  if (!sample) return ['No sample.'];
  const flag = (isSet: boolean | null) => (isSet === null ? 'unknown' : isSet ? 'YES' : 'no');
  const power = (volts: number | null, watts: number | null) =>
    volts === null && watts === null ? 'unknown' : `${measured(volts, 'V', 2)}, ${measured(watts, 'W')}`;
  return table([
    ['CPU load', measured(sample.cpu_busy_pct, '%', 0)],
    ['GPU load', measured(sample.gpu_busy_pct, '%', 0)],
    ['Memory available', megabytes(sample.mem_available_bytes)],
    ['Memory pressure', measured(sample.mem_pressure_pct, '%')],
    ['Flights disk busy', measured(sample.disk_busy_pct, '%', 0)],
    ['Input', power(sample.input_voltage_v, sample.input_power_w)],
    ...sample.rails.map(({ name, voltage_v, power_w }) => [`Rail ${name}`, power(voltage_v, power_w)]),
    ['Under-voltage', flag(sample.is_under_voltage)],
    ['Over-current', flag(sample.is_over_current)],
    ['Fan', measured(sample.fan_rpm, 'rpm', 0)],
    [
      'Kernel log',
      problems.some(({ code }) => code.startsWith('kernel_log')) ? 'cannot be read' : 'can be read',
    ],
    ['Last reset', boot ? resetInWords(boot) : 'unknown'],
    ['Power mode', boot?.power_mode ?? 'unknown'],
    ...(boot?.pstore ?? []).map(({ file, headline }) => ['Saved crash', `${file} ${headline ?? ''}`]),
  ]);
}
