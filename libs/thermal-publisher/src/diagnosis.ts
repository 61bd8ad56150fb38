import {
  errorMessage,
  resolveConfig,
  systemClock,
  ThermalConfig,
  type ThermalState,
} from '@flight-companion/contracts';
import { createLogger } from '@flight-companion/logging';
import { closeSource, Prober } from './sources/select.js';
import { boardName } from './sources/sysfs/capture.js';
import type { Sensor } from './sources/sysfs/discover.js';
import { clockOf, tempOf, type Values } from './sources/sysfs/interpret.js';
import { AUTO_ORDER, candidates, type LiveSource } from './sources/table.js';
import { stateOf } from './state.js';

/** Whether one source of readings, such as jtop, NVML or sysfs, works on this board. */
export interface SourceDiagnosis {
  readonly name: string;
  readonly works: boolean;
  /** Why it does not work, with the fix. Null if it works. */
  readonly reason: string | null;
  /** What this source reports by itself. */
  readonly state: ThermalState | null;
}

/** One sensor that was found in sysfs, and what the publisher makes of it. */
export interface SensorDiagnosis {
  readonly name: string;
  /** Relative to the sysfs root. */
  readonly path: string;
  /** What it is used for, in words, such as `CPU temperature` or `recorded only`. */
  readonly use: string;
  /** Its reading as text for people, or why there is none. */
  readonly value: string;
}

/** What {@link diagnoseThermal} found out about the board's thermal sources and sensors. */
export interface ThermalDiagnosis {
  /** The board's model name, or null if it gives none. */
  readonly board: string | null;
  readonly sources: readonly SourceDiagnosis[];
  /** The source that the publisher would use, or null if none that the config allows works. */
  readonly chosen_source: string | null;
  readonly sensors: readonly SensorDiagnosis[];
  /** Whether throttling can be detected on this board, and the names of the sensors that would show it. */
  readonly throttle: { readonly detectable: boolean; readonly indicators: readonly string[] };
  /** For each of `cpu_zones` and `gpu_zones` that should be set or corrected: the zones to choose from, the likeliest first. */
  readonly zone_choices?: { readonly cpu_zones?: readonly string[]; readonly gpu_zones?: readonly string[] };
}

const silentLogger = () =>
  createLogger({ component: 'doctor', format: 'text', output: { write: () => true } });

/**
 * Tries every source of thermal readings, and says which work and how each sensor is used. It records
 * nothing.
 *
 * @throws `invalid_config` if a setting is not valid.
 */
export async function diagnoseThermal(given?: Partial<ThermalConfig>): Promise<ThermalDiagnosis> {
  const context = {
    config: resolveConfig(ThermalConfig, given, 'The thermal config'),
    logger: silentLogger(),
    clock: systemClock,
  };
  const wanted = candidates(context);
  const prober = new Prober(context);
  try {
    const sources: SourceDiagnosis[] = [];
    for (const name of new Set([...AUTO_ORDER, ...(wanted === 'replay' ? [] : wanted)]))
      sources.push(await diagnoseSource(prober, name));
    // Intel's counters say nothing until they have been read twice.
    await prober.kernel.sample();
    const { indication, values } = await prober.kernel.sampleWithIndication();
    const sensors = await prober.kernel.sensors();
    const nvml = await prober.nvml;
    const indicators = [
      ...(indication.throttled === null ? [] : sensors.filter(isIndicator).map(({ name }) => name)),
      ...(!(nvml instanceof Error) && nvml.hasIndicator ? [`NVML clock reasons of ${nvml.name}`] : []),
      ...(sources.some(({ name, state }) => name === 'custom' && state?.is_throttle_known)
        ? ['the custom source']
        : []),
    ];
    const isUnreadable = indication.hasIndicator && indication.throttled === null;
    const hasGpuClock = sensors.some(({ kind }) => kind === 'gpu_clock');
    return {
      board: await boardName(context.config.sysfs_root),
      sources,
      chosen_source:
        wanted === 'replay'
          ? wanted
          : (wanted.find((name) => sources.some((each) => each.name === name && each.works)) ?? null),
      sensors: sensors.map((sensor) => ({
        name: sensor.name,
        path: sensor.path,
        use: useOf(sensor, hasGpuClock),
        value: describeValue(sensor, values),
      })),
      throttle: { detectable: indicators.length > 0 && !isUnreadable, indicators },
      zone_choices: zoneChoices(sensors, values, context.config),
    };
  } finally {
    await prober.close();
  }
}

async function diagnoseSource(prober: Prober, name: LiveSource): Promise<SourceDiagnosis> {
  try {
    const { measurer, reading } = await prober.probe(name);
    if (typeof measurer !== 'string') await closeSource(measurer);
    return { name, works: true, reason: null, state: stateOf(reading, systemClock.monotonicNs()) };
  } catch (error) {
    return { name, works: false, reason: errorMessage(error), state: null };
  }
}

/** A role lacks its zone if the board has that part, or the config names zones for it, and none is found. */
function zoneChoices(sensors: readonly Sensor[], values: Values, config: ThermalConfig) {
  const zones = sensors.filter((sensor) => sensor.kind === 'zone');
  const unused = zones
    .filter((zone) => zone.role === 'other' && tempOf(zone, values) !== null)
    .sort((a, b) => (tempOf(b, values) ?? 0) - (tempOf(a, values) ?? 0))
    .map(({ name }) => name);
  const isExpected = { cpu: true, gpu: sensors.some(({ kind }) => kind === 'gpu_clock') };
  const choices = (role: 'cpu' | 'gpu', likely: RegExp) => {
    const isWanted = config[`${role}_zones`] !== undefined || (isExpected[role] && unused.length > 0);
    if (!isWanted || zones.some((zone) => zone.role === role)) return {};
    const names = new Set([...unused.filter((name) => likely.test(name)), ...unused]);
    return { [`${role}_zones`]: [...names] };
  };
  return { ...choices('cpu', /cpu|core|arm|a\d\d/i), ...choices('gpu', /gpu|g3d|gfx|mali/i) };
}

const isIndicator = (sensor: Sensor) =>
  (sensor.kind === 'cooling' && sensor.role === 'throttle') ||
  sensor.kind === 'throttle_counter' ||
  sensor.kind === 'pi_flags';

const ROLE_USES = {
  cpu: 'CPU temperature',
  gpu: 'GPU temperature',
  other: 'recorded only',
  placeholder: 'ignored: not a measurement',
  throttle: 'throttle indicator',
  hint: 'throttle indicator when active',
  ignored: 'ignored: does not throttle',
  unnamed: 'unknown: its type cannot be read',
};

function useOf(sensor: Sensor, hasGpuClock: boolean): string {
  if ('role' in sensor) return ROLE_USES[sensor.role];
  if (sensor.kind === 'gpu_clock' || sensor.kind === 'cpu_clock')
    return sensor.kind === 'cpu_clock' && hasGpuClock ? 'recorded only' : 'measured clock';
  return isIndicator(sensor) ? 'throttle indicator' : 'recorded apart from the bit';
}

function describeValue(sensor: Sensor, values: Values): string {
  const raw = values.get(sensor.path);
  if (typeof raw !== 'string') return raw ? `unreadable (${raw.error})` : 'not read';
  const measured =
    sensor.kind === 'zone'
      ? tempOf(sensor, values)
      : sensor.kind.endsWith('clock')
        ? clockOf(sensor, values)
        : undefined;
  if (measured === undefined) return raw;
  return measured === null
    ? `no value (reads ${raw})`
    : `${measured} ${sensor.kind === 'zone' ? '°C' : 'MHz'}`;
}
