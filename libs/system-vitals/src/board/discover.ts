import { findPiFlags, isGpuDevfreq } from '@flight-companion/runtime/kernel';
import type { FileTree } from '../files/file-tree.js';
import { errorOf, isDenied, textOf } from '../files/files.js';
import { isPartOfInput } from './rails.js';

const MAX_RAILS = 12;
const MAX_FANS = 3;
/** Reading these stalls a core, or wakes a graphics card. */
const COSTLY_CHIPS = ['dell_smm', 'amdgpu', 'radeon', 'nouveau', 'i915', 'xe'];
const THOR_RAIL = 'VDD_CPU_SOC_MSS';

export interface RailFiles {
  readonly name: string;
  readonly millivolts: string;
  /** The chip gives one of the three. */
  readonly draw: readonly [path: string, unit: 'mA' | 'mW' | 'uW'];
}

/** Paths below the sysfs root. */
export interface Sensors {
  rails: RailFiles[];
  fans: string[];
  overCurrent: string[];
  alarms: string[];
  piFlags: string[];
  /** The first that has a value counts. */
  gpuLoads: (readonly [path: string, percentPerUnit: number])[];
  /** A rail's label that this user may not read. */
  denied: string | undefined;
  /** False if a name did not come in time, so that a sensor may be missing. */
  isComplete: boolean;
}

export const noSensors = (): Sensors => ({
  rails: [],
  fans: [],
  overCurrent: [],
  alarms: [],
  piFlags: [],
  gpuLoads: [],
  denied: undefined,
  isComplete: true,
});

/** Finds the sensors by their names and labels, since buses, addresses and numbers differ between images. */
export async function discover(sysfs: FileTree): Promise<Sensors> {
  const found = noSensors();
  const classes = ['class/hwmon', 'bus/iio/devices'];
  const [devfreq = [], ...devices] = await sysfs.list(['class/devfreq', ...classes]);
  const dirs = classes.flatMap((dir, index) => (devices[index] ?? []).sort().map((name) => `${dir}/${name}`));
  const chips = await sysfs.read(dirs.map((dir) => `${dir}/name`));
  const contents = await sysfs.list(dirs);
  found.isComplete = chips.every((chip) => errorOf(chip) !== 'HUNG');
  for (const [index, dir] of dirs.entries()) {
    const chip = textOf(chips[index]);
    const having = (pattern: RegExp) =>
      (contents[index] ?? []).filter((name) => pattern.test(name)).map((name) => `${dir}/${name}`);
    if (chip.startsWith('ina')) await addRails(sysfs, chip, dir, found);
    if (chip === 'soctherm_oc') found.overCurrent.push(...having(/^oc[1-3]_event_cnt$/));
    if (chip === 'rpi_volt') found.alarms.push(...having(/^in0_lcrit_alarm$/));
    // pwm1 is the command, and no speed.
    if (!COSTLY_CHIPS.includes(chip)) found.fans.push(...having(/^(rpm|rpm_measured|fan1_input)$/));
  }
  await addOthers(sysfs, devfreq, found);
  const isThor = found.rails.some(({ name }) => name === THOR_RAIL);
  found.rails = found.rails
    .map((rail) => (isThor && rail.name === 'ina238' ? { ...rail, name: 'VIN' } : rail))
    .sort((a, b) => Number(isPartOfInput(b.name)) - Number(isPartOfInput(a.name)))
    .slice(0, MAX_RAILS);
  found.fans = found.fans.slice(0, MAX_FANS);
  return found;
}

async function addRails(sysfs: FileTree, chip: string, dir: string, found: Sensors): Promise<void> {
  if (!chip.startsWith('ina3221')) {
    const name = (await sysfs.read([`${dir}/in1_label`, `${dir}/label`])).map(textOf).find(Boolean) ?? chip;
    found.rails.push({ name, millivolts: `${dir}/in1_input`, draw: [`${dir}/power1_input`, 'uW'] });
    return;
  }
  // JetPack 4 has a driver of its own. Channels beyond these three are shunt voltages and their sum.
  const isIio = chip === 'ina3221x';
  const channels = isIio ? [0, 1, 2] : [1, 2, 3];
  const paths = channels.map((n) => (isIio ? `${dir}/rail_name_${n}` : `${dir}/in${n}_label`));
  const labels = await sysfs.read(paths);
  found.denied ??= paths.find((_, index) => isDenied(labels[index]));
  found.isComplete &&= labels.every((label) => errorOf(label) !== 'HUNG');
  channels.forEach((n, index) => {
    const name = textOf(labels[index]);
    if (name === '' || name === 'NC') return;
    found.rails.push(
      isIio
        ? { name, millivolts: `${dir}/in_voltage${n}_input`, draw: [`${dir}/in_power${n}_input`, 'mW'] }
        : { name, millivolts: `${dir}/in${n}_input`, draw: [`${dir}/curr${n}_input`, 'mA'] },
    );
  });
}

async function addOthers(sysfs: FileTree, devfreq: string[], found: Sensors): Promise<void> {
  const gpu = `class/devfreq/${devfreq.find(isGpuDevfreq) ?? 'gpu'}`;
  // NVIDIA's is in tenths of a percent. Then Rockchip's and Qualcomm's.
  const loads = [
    [`${gpu}/device`, 'load', 0.1],
    [gpu, 'load', 1],
    ['class/kgsl/kgsl-3d0', 'gpu_busy_percentage', 1],
  ] as const;
  const [fan = [], ...inside] = await sysfs.list(['devices/pwm-fan', ...loads.map(([dir]) => dir)]);
  found.gpuLoads = loads
    .filter(([, file], index) => inside[index]?.includes(file))
    .map(([dir, file, scale]) => [`${dir}/${file}`, scale]);
  if (fan.includes('rpm_measured')) found.fans.push('devices/pwm-fan/rpm_measured');
  const piFlags = await findPiFlags((dirs) => sysfs.list(dirs));
  found.piFlags = piFlags === undefined ? [] : [piFlags];
}
