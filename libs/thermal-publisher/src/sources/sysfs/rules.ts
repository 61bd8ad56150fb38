import type { ThermalConfig } from '@flight-companion/contracts';

/** What each sensor means. docs/thermal.md gives the reasons, board by board. */
export type ZoneRole = 'cpu' | 'gpu' | 'other' | 'placeholder';

/** The zone types that the config names for a role, in place of the rule. */
export type NamedZones = Pick<ThermalConfig, 'cpu_zones' | 'gpu_zones'>;

const ROLES: readonly (readonly [ZoneRole, RegExp])[] = [
  // The PMIC reports a fixed 50 or 100 C, which only means that it has no alarm.
  // Qualcomm's battery zones count milliamperes and millivolts.
  ['placeholder', /^pmic|-([iv]bat|bcl)-lvl\d+$/],
  // The first word decides, without its number. A match inside a word would take the regulator bigcpu-reg.
  ['cpu', /^([bm]?cpu|cpuss|cluster|bigcore|littlecore|mpu)\d*(-|$)|^x86-pkg-temp$/],
  ['gpu', /^gpu(ss)?\d*(-|$)/],
];

/** Letter case and separators differ between images. */
const plain = (type: string) => type.toLowerCase().replaceAll('_', '-');

/** `*` stands for any text. */
export function matchesZone(pattern: string, type: string): boolean {
  const parts = plain(pattern).split(/\*+/);
  const escaped = parts.map((part) => part.replace(/[^\w-]/g, '\\$&'));
  return new RegExp(`^${escaped.join('.*')}$`).test(plain(type));
}

/** By the zone's type, since numbers differ between images. */
export function zoneRole(type: string, named: NamedZones = {}): ZoneRole {
  const lists = { cpu: named.cpu_zones, gpu: named.gpu_zones };
  for (const role of ['cpu', 'gpu'] as const)
    if (lists[role]?.some((pattern) => matchesZone(pattern, type))) return role;
  const role = ROLES.find(([, pattern]) => pattern.test(plain(type)))?.[0] ?? 'other';
  return (role === 'cpu' || role === 'gpu') && lists[role] ? 'other' : role;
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
  /^cpu-isolate\d+$/,
];

export function coolingRole(type: string): CoolingRole {
  const name = plain(type);
  if (THROTTLES.some((pattern) => pattern.test(name))) return 'throttle';
  return name === 'processor' || name === 'intel-powerclamp' ? 'hint' : 'ignored';
}

const PI_UNDER_VOLTAGE = 0b0001;
const PI_SLOWED = 0b0110;
const PI_SOFT_LIMIT = 0b1000;
const PI_THROTTLE_C = 80;

/** The Raspberry Pi firmware's flags. A weak supply sets the same two bits as heat does. */
export function isPiThrottled(flags: number, cpuTempC: number | null): boolean | null {
  if (flags & PI_SOFT_LIMIT) return true;
  if (!(flags & PI_SLOWED)) return false;
  if (!(flags & PI_UNDER_VOLTAGE)) return true;
  return cpuTempC === null ? null : cpuTempC >= PI_THROTTLE_C;
}
