/** What each sensor means. docs/thermal.md gives the reasons, board by board. */
export type ZoneRole = 'cpu' | 'gpu' | 'other' | 'placeholder';

/** By the zone's type: numbers, letter case and separators differ between images. */
export function zoneRole(type: string): ZoneRole {
  const name = type
    .toLowerCase()
    .replaceAll('_', '-')
    .replace(/-(therm|thermal)$/, '');
  if (/^([bm]?cpu(-?\d+)?|x86-pkg-temp)$/.test(name)) return 'cpu';
  if (/^gpu(-?\d+)?$/.test(name)) return 'gpu';
  // The PMIC reports a fixed 50 or 100 C, which only means that it has no alarm.
  return name.startsWith('pmic') ? 'placeholder' : 'other';
}

/**
 * `throttle`: active means throttled, and all of them idle means not throttled.
 * `hint`: active means throttled, but the CPU also throttles itself without it.
 * `ignored`: fans, surface alerts, DRAM refresh, voltage tables and the like.
 */
export type CoolingRole = 'throttle' | 'hint' | 'ignored';

const THROTTLES = [
  /^cpufreq-cpu\d+$/,
  /^devfreq-/,
  /^thermal-(cpufreq|devfreq)-\d+$/,
  /-throttle-alert$/,
  /^(cpu|gpu|aux|emergency)-balanced$/,
  /^tegra-heavy$/,
];

export function coolingRole(type: string): CoolingRole {
  const name = type.toLowerCase().replaceAll('_', '-');
  if (THROTTLES.some((pattern) => pattern.test(name))) return 'throttle';
  return name === 'processor' || name === 'intel-powerclamp' ? 'hint' : 'ignored';
}

/** Among devfreq devices, which also include the video engines and the memory. */
export const isGpuDevfreq = (name: string): boolean =>
  /(^|\.)(gpu|gm20b|gp10b|gv11b|ga10b)$|^gpu-gpc-\d+$/i.test(name);

const PI_UNDER_VOLTAGE = 0b0001;
const PI_SLOWED = 0b0110;
const PI_SOFT_LIMIT = 0b1000;
const PI_THROTTLE_C = 80;

/** The Raspberry Pi firmware's flags. A weak supply sets the same two bits as heat does. */
export function readPiFlags(
  flags: number,
  cpuTempC: number | null,
): { throttled: boolean | null; isUnderVoltage: boolean } {
  const isUnderVoltage = (flags & PI_UNDER_VOLTAGE) !== 0;
  if (flags & PI_SOFT_LIMIT) return { throttled: true, isUnderVoltage };
  if (!(flags & PI_SLOWED)) return { throttled: false, isUnderVoltage };
  if (!isUnderVoltage) return { throttled: true, isUnderVoltage };
  return { throttled: cpuTempC === null ? null : cpuTempC >= PI_THROTTLE_C, isUnderVoltage };
}

/** True if any says so; false if there is at least one and all say not; otherwise unknown. */
export function anyThrottled(indicators: readonly (boolean | null)[]): boolean | null {
  if (indicators.includes(true)) return true;
  return indicators.length === 0 || indicators.includes(null) ? null : false;
}
