import { findPiFlags, isGpuDevfreq } from '@flight-companion/runtime/kernel';
import type { SysfsFiles } from './files.js';
import { coolingRole, zoneRole, type CoolingRole, type NamedZones, type ZoneRole } from './rules.js';

/** One file that is read at each poll, or that was looked at and is not used. */
export type Sensor = { readonly name: string; readonly path: string } & (
  | { readonly kind: 'zone'; readonly role: ZoneRole }
  /** `unnamed`: its type cannot be read, so it may or may not be a throttle. */
  | { readonly kind: 'cooling'; readonly role: CoolingRole | 'unnamed' }
  | { readonly kind: 'gpu_clock' | 'throttle_counter' | 'pi_flags' | 'supply_alarm' | 'over_current' }
  | { readonly kind: 'cpu_clock'; readonly onlinePath: string | undefined }
);

export interface Discovery {
  readonly sensors: Sensor[];
  /** False when some name could not be read, so that looking again soon is worth it. */
  readonly isComplete: boolean;
}

const THERMAL = 'class/thermal';
const DEVFREQ = 'class/devfreq';
const HWMON = 'class/hwmon';
const CPU = 'devices/system/cpu';

const inOrder = (names: string[], pattern: RegExp) =>
  names.filter((name) => pattern.test(name)).sort((a, b) => a.length - b.length || (a < b ? -1 : 1));

/** Finds the sensors by name. It reads only files that it knows: some under a cooling device block until a trip. */
export async function discover(files: SysfsFiles, named: NamedZones): Promise<Discovery> {
  const [thermal = [], devfreq = [], hwmon = [], cpus = [], policies = []] = await files.list([
    THERMAL,
    DEVFREQ,
    HWMON,
    CPU,
    `${CPU}/cpufreq`,
  ]);
  const { sensors, isComplete } = await thermalDevices(files, thermal, named);
  const hasCpuZone = sensors.some((sensor) => sensor.kind === 'zone' && sensor.role === 'cpu');
  sensors.push(
    ...(await hwmonSensors(files, hwmon, hasCpuZone)),
    ...devfreq
      .filter(isGpuDevfreq)
      .map((name): Sensor => ({ kind: 'gpu_clock', name, path: `${DEVFREQ}/${name}/cur_freq` })),
    ...(await cpuSensors(files, inOrder(cpus, /^cpu\d+$/), inOrder(policies, /^policy\d+$/))),
  );
  const piFlags = await findPiFlags((dirs) => files.list(dirs));
  if (piFlags !== undefined) sensors.push({ kind: 'pi_flags', name: 'get_throttled', path: piFlags });
  return { sensors, isComplete };
}

async function thermalDevices(files: SysfsFiles, names: string[], named: NamedZones): Promise<Discovery> {
  const devices = inOrder(names, /^(thermal_zone|cooling_device)\d+$/);
  const types = await files.read(devices.map((device) => `${THERMAL}/${device}/type`));
  const sensors = devices.map((device, index): Sensor => {
    const type = types[index];
    const name = typeof type === 'string' ? type : device;
    if (device.startsWith('thermal_zone'))
      return { kind: 'zone', role: zoneRole(name, named), name, path: `${THERMAL}/${device}/temp` };
    return {
      kind: 'cooling',
      role: typeof type === 'string' ? coolingRole(type) : 'unnamed',
      name,
      path: `${THERMAL}/${device}/cur_state`,
    };
  });
  return { sensors, isComplete: types.every((type) => typeof type === 'string') };
}

/** Other hwmon chips are left alone: reading a drive's temperature can wake it. */
async function hwmonSensors(files: SysfsFiles, names: string[], hasCpuZone: boolean): Promise<Sensor[]> {
  const dirs = inOrder(names, /^hwmon\d+$/).map((name) => `${HWMON}/${name}`);
  const chips = await files.read(dirs.map((dir) => `${dir}/name`));
  const sensors: Sensor[] = [];
  for (const [index, dir] of dirs.entries()) {
    const chip = chips[index];
    if (chip === 'rpi_volt')
      sensors.push({ kind: 'supply_alarm', name: chip, path: `${dir}/in0_lcrit_alarm` });
    if (
      chip !== 'soctherm_oc' &&
      (hasCpuZone || (chip !== 'coretemp' && chip !== 'k10temp' && chip !== 'zenpower'))
    )
      continue;
    const [inside = []] = await files.list([dir]);
    if (chip === 'soctherm_oc') {
      const counters = inOrder(inside, /^oc\d+_event_cnt$/);
      sensors.push(
        ...counters.map((file): Sensor => ({
          kind: 'over_current',
          name: file.split('_')[0] ?? file,
          path: `${dir}/${file}`,
        })),
      );
      continue;
    }
    const inputs = inOrder(inside, /^temp\d+_input$/);
    const labels = (await files.read(inputs.map((file) => `${dir}/${file.replace('input', 'label')}`))).map(
      (label) => (typeof label === 'string' ? label : ''),
    );
    // AMD's Tctl can be offset for the fan's sake; Tdie, where there is one, is the real temperature.
    const best = [/^Tdie$/, /^Tctl$/, /^(Package|Physical) id/, /^Core /, /^$/].find((pattern) =>
      labels.some((label) => pattern.test(label)),
    );
    for (const [at, file] of inputs.entries()) {
      const label = labels[at] ?? '';
      if (best?.test(label))
        sensors.push({ kind: 'zone', role: 'cpu', name: `${chip} ${label}`.trim(), path: `${dir}/${file}` });
    }
  }
  return sensors;
}

async function cpuSensors(files: SysfsFiles, cpus: string[], policies: string[]): Promise<Sensor[]> {
  const counterDirs = cpus.map((cpu) => `${CPU}/${cpu}/thermal_throttle`);
  // Intel CPUs all have the counters or none does, so other boards are spared a listing for each CPU.
  const [firstCounters = []] = await files.list(counterDirs.slice(0, 1));
  const counters = firstCounters.length === 0 ? [] : await files.list(counterDirs);
  const onlinePaths = policies.flatMap((policy) => [
    `${CPU}/cpufreq/${policy}/affected_cpus`,
    `${CPU}/${policy.replace('policy', 'cpu')}/online`,
  ]);
  const online = await files.read(onlinePaths);
  return [
    ...policies.map((name, index): Sensor => {
      const onlineAt = [index * 2, index * 2 + 1].find((at) => typeof online[at] === 'string');
      return {
        kind: 'cpu_clock',
        name,
        path: `${CPU}/cpufreq/${name}/scaling_cur_freq`,
        onlinePath: onlineAt === undefined ? undefined : onlinePaths[onlineAt],
      };
    }),
    ...counters.flatMap((inside, index) =>
      inOrder(inside, /^(core|package)_throttle_count$/).map((file): Sensor => ({
        kind: 'throttle_counter',
        name: `${cpus[index] ?? ''} ${file}`,
        path: `${counterDirs[index] ?? ''}/${file}`,
      })),
    ),
  ];
}
