import type { FdrConfig } from '@flight-companion/contracts';
import { explainDenial } from '@flight-companion/runtime/denial';
import type { ThermalDiagnosis } from '@flight-companion/thermal-publisher';
import type { StrayRings } from '../status/stray-rings.js';
import { byteSize } from '../terminal/format.js';
import { PROBE_TIMEOUT_S, type Folder } from './folders.js';

const MIB = 1024 * 1024;
/** A transition is promised to be durable within this long. */
const SLOW_SYNC_MS = 100;
const LITTLE_FLIGHT_SPACE = 1024 * MIB;
/** The companion's own rings take 6 MiB, and each producer's takes 4 by default. */
const NEEDED_RING_SPACE = 8 * MIB;
const LITTLE_RING_SPACE = 32 * MIB;

export interface Finding {
  /** An error keeps the product from doing its job. */
  readonly severity: 'error' | 'warning';
  readonly code: string;
  readonly problem: string;
  /** How to fix it. The name is released in doctor's JSON. */
  readonly mend: string;
}

export const error = (code: string, problem: string, fix: string): Finding => ({
  severity: 'error',
  code,
  problem,
  mend: fix,
});
export const warning = (code: string, problem: string, fix: string): Finding => ({
  severity: 'warning',
  code,
  problem,
  mend: fix,
});

export const thermalFindings = (thermal: ThermalDiagnosis): Finding[] => [
  ...sourceFindings(thermal),
  ...zoneFindings(thermal),
  ...piFindings(thermal),
];

function zoneFindings({ zone_choices = {} }: ThermalDiagnosis): Finding[] {
  return Object.entries(zone_choices).map(([key, [likeliest, ...others]]) => {
    const part = key.slice(0, 3).toUpperCase();
    const alternatives = others.length > 0 ? ` The other zones are ${others.join(', ')}.` : '';
    return warning(
      `${key}_unknown`,
      `No thermal zone is known to be the ${part}'s.`,
      likeliest === undefined
        ? `Remove ${key} from the config: there is no zone left for it.`
        : `Name its zones under [inference], for example: ${key} = [${JSON.stringify(likeliest)}]. The hottest counts, and * stands for any text.${alternatives}`,
    );
  });
}

function piFindings({ sensors }: ThermalDiagnosis): Finding[] {
  const has = (name: string) => sensors.some((sensor) => sensor.name === name);
  if (!has('get_throttled') || has('rpi_volt')) return [];
  const problem =
    'get_throttled may keep its value from the boot, because the driver that refreshes it is not loaded.';
  return [
    warning(
      'pi_flags_stale',
      problem,
      'Run "sudo modprobe raspberrypi-hwmon", and add that module to /etc/modules.',
    ),
  ];
}

function sourceFindings({ chosen_source, sources, sensors, throttle }: ThermalDiagnosis): Finding[] {
  if (chosen_source === null) {
    const working = sources.find(({ works }) => works);
    if (working)
      return [
        error(
          'source_fails',
          'The configured thermal source does not work.',
          `Fix it as its line says, or set thermal_source = "${working.name}".`,
        ),
      ];
    return [
      error(
        'no_source',
        'No thermal source works.',
        'Fix one as its line says, or plug in your own with thermal_source_module.',
      ),
    ];
  }
  const hung = sensors.filter(({ value }) => value.includes('HUNG')).map(({ name }) => name);
  return [
    ...(throttle.detectable
      ? []
      : [
          warning(
            'throttle_unknown',
            'Throttling cannot be detected, so is_throttle_known stays false.',
            'If a throttle indicator is listed as unreadable or ignored, send a "doctor --capture" file with a bug report. Otherwise supply the bit through thermal_source_module.',
          ),
        ]),
    ...(hung.length === 0
      ? []
      : [
          warning(
            'sensor_hangs',
            `Reading ${hung.join(', ')} hangs.`,
            "The other sensors still work. Look for the driver's complaint in dmesg.",
          ),
        ]),
  ];
}

function accessFindings(what: 'flights' | 'runtime', { path, facts }: Folder): Finding[] {
  if (!facts)
    return [
      error(
        `${what}_hung`,
        `The disk of ${path} did not answer within ${PROBE_TIMEOUT_S} s.`,
        `Check it in dmesg, or set ${what}_dir to another.`,
      ),
    ];
  if (facts.write_error === null) return [];
  const fix = facts.write_error === 'ENOSPC' ? 'Free some space' : 'Give this user write access';
  const denial = facts.write_error === 'EACCES' ? explainDenial(path, 'write') : undefined;
  return [
    error(
      `${what}_unwritable`,
      `${path} cannot be written (${facts.write_error}).`,
      denial === undefined
        ? `${fix}, or set ${what}_dir to another folder.`
        : `${denial} Or set ${what}_dir to another folder.`,
    ),
  ];
}

export function flightsFindings(folder: Folder, config: FdrConfig): Finding[] {
  const findings = accessFindings('flights', folder);
  const { path, facts } = folder;
  if (!facts || findings.length > 0) return findings;
  if (facts.is_tmpfs)
    findings.push(
      warning(
        'flights_in_memory',
        `${path} is in memory, so a power cut erases every flight.`,
        'Set flights_dir to a folder on a disk.',
      ),
    );
  if (facts.free_bytes < (config.min_free_bytes ?? 0) + LITTLE_FLIGHT_SPACE) {
    findings.push(
      warning(
        'flights_low_space',
        `${path} has only ${byteSize(facts.free_bytes)} free, so old flights will soon be deleted.`,
        'Free some space, or use a larger disk.',
      ),
    );
  }
  if ((facts.sync_ms ?? 0) > SLOW_SYNC_MS) {
    findings.push(
      warning(
        'flights_slow_sync',
        `A sync in ${path} took ${facts.sync_ms ?? 0} ms, so a power cut can cost more than the last 500 ms.`,
        'Use NVMe or eMMC, or a faster card.',
      ),
    );
  }
  return findings;
}

export function runtimeFindings(folder: Folder): Finding[] {
  const findings = accessFindings('runtime', folder);
  const { path, facts } = folder;
  if (!facts || findings.length > 0) return findings;
  if (!facts.is_tmpfs)
    findings.push(
      warning(
        'runtime_on_disk',
        `${path} is not on a tmpfs, so a stalled disk can block publish.`,
        'Set runtime_dir to a folder in /run or /dev/shm.',
      ),
    );
  if (facts.free_bytes < LITTLE_RING_SPACE) {
    const finding = facts.free_bytes < NEEDED_RING_SPACE ? error : warning;
    findings.push(
      finding(
        'runtime_low_space',
        `${path} has only ${byteSize(facts.free_bytes)} free for the rings.`,
        'Enlarge the tmpfs; for a container, raise --shm-size.',
      ),
    );
  }
  return findings;
}

export const strayRingFindings = (strays: StrayRings, runtimeDir: string): Finding[] =>
  strays.map(({ dir, producers }) =>
    warning(
      'stray_rings',
      `No recorder reads the rings of ${producers.join(', ')} in ${dir}. The companion uses ${runtimeDir}.`,
      `Start those programs with COMPANION_RUNTIME_DIR=${runtimeDir}. To record what waits there, run "companion run --runtime-dir ${dir}".`,
    ),
  );
