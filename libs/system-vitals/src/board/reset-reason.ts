import type { SystemBoot } from '@flight-companion/contracts';
import type { FileTree } from '../files/file-tree.js';
import { integerOf, textOf, type FileResult } from '../files/files.js';

type Reset = Pick<SystemBoot, 'reset_reason' | 'reset_cause'>;
type Bit = readonly [mask: number, reason: string, cause: string];

const CHOSEN = 'firmware/devicetree/base/chosen';
const TEGRA_CAUSES = [
  ['watchdog', /WDT|WATCHDOG/],
  // A brown-out and the reset pin look the same.
  ['power_on', /^SYS_RESET|POWER_ON_RESET$/],
  // A reboot, and also the restart after a panic.
  ['software', /^(MAINSWRST|SWREST|SW_MAIN|TEGRA_SOFTWARE_RESET)$/],
  ['over_temperature', /^(TEGRA_)?(SENSOR|AOTAG|FSI_THERM)$/],
  ['supply', /^(VREFRO_POWERBAD|VMON|FMON|VFSENSOR)$/],
  ['wake', /^(TEGRA_)?(SC7|LP0)$/],
] as const;
const PI_POWER_BITS: readonly Bit[] = [
  [1, 'over_voltage', 'supply'],
  [2, 'under_voltage', 'supply'],
  [4, 'over_temperature', 'over_temperature'],
  [8, 'enable_signal', 'power_on'],
  [16, 'watchdog', 'watchdog'],
];
/** Many drivers never set a bit, so 0 says nothing. */
const BOOTSTATUS_BITS: readonly Bit[] = [
  [32, 'watchdog', 'watchdog'],
  [16, 'power_fault', 'supply'],
  [1, 'overheat', 'over_temperature'],
];

function fromBits(value: number | null, bits: readonly Bit[]): Reset | undefined {
  const set = bits.filter(([mask]) => (value ?? 0) & mask);
  return set[0] && { reset_reason: set.map(([, reason]) => reason).join(', '), reset_cause: set[0][2] };
}

/** A number in the device tree is four bytes, big-endian. */
const cellOf = (result: FileResult | undefined) =>
  typeof result === 'string' && result.length >= 4 ? Buffer.from(result, 'latin1').readUInt32BE() : null;

function fromTegra(text: string): Reset | undefined {
  // JetPack 4 prints it inside a sentence.
  const reason = (/TEGRA_\w+/.exec(text)?.[0] ?? text).slice(0, 100);
  const cause = TEGRA_CAUSES.find(([, pattern]) => pattern.test(reason))?.[0] ?? null;
  return reason === '' ? undefined : { reset_reason: reason, reset_cause: cause };
}

/** A Pi reboots through its watchdog, so the register cannot tell the two apart. */
function fromPiRegister(rsts: number | null): Reset | undefined {
  if (!rsts) return undefined;
  const cause = rsts & 0x20 ? 'software_or_watchdog' : rsts & 0x1000 ? 'power_on' : null;
  return { reset_reason: `PM_RSTS 0x${rsts.toString(16)}`, reset_cause: cause };
}

/** Why the board last reset. It never opens /dev/watchdog, which would arm it. */
export async function readResetReason(sysfs: FileTree): Promise<Reset> {
  const [platform = [], watchdogs = []] = await sysfs.list(['bus/platform/devices', 'class/watchdog']);
  const [tegra, [power, ...registers], statuses] = await Promise.all([
    sysfs.read([
      ...platform
        .filter((name) => name.endsWith('.pmc'))
        .map((name) => `bus/platform/devices/${name}/reset_reason`),
      'kernel/pmc/tegra_reset_reason',
    ]),
    sysfs.read([`${CHOSEN}/power/power_reset`, `${CHOSEN}/bootloader/rsts`, `${CHOSEN}/bootloader/pm_rsts`]),
    sysfs.read(watchdogs.map((name) => `class/watchdog/${name}/bootstatus`)),
  ]);
  const answers = [
    ...tegra.map((result) => fromTegra(textOf(result))),
    fromBits(cellOf(power), PI_POWER_BITS),
    ...registers.map((result) => fromPiRegister(cellOf(result))),
    ...statuses.map((result) => fromBits(integerOf(result), BOOTSTATUS_BITS)),
  ];
  return answers.find(Boolean) ?? { reset_reason: null, reset_cause: null };
}
