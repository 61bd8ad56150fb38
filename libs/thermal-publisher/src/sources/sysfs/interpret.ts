import type { ThermalReading } from '@flight-companion/contracts';
import { anySet, isPiUnderVoltage, parsePiFlags } from '@flight-companion/runtime/kernel';
import { highest, plausibleTemp } from '../../state.js';
import type { Sensor } from './discover.js';
import type { FileResult } from './files.js';
import { isPiThrottled } from './rules.js';

/** An Intel counter says only that throttling began. The bit stays set this long after each rise. */
const COUNTER_HOLD_NS = 1e9;

export type Values = ReadonlyMap<string, FileResult | undefined>;

export interface Indication {
  readonly throttled: boolean | null;
  /** False on a board that has nothing which could ever say "not throttled". */
  readonly hasIndicator: boolean;
  readonly causes: string[];
  readonly powerLimits: string[];
}

export function integerAt(values: Values, path: string): number | null {
  const text = values.get(path);
  return typeof text === 'string' && /^-?\d{1,18}$/.test(text) ? Number(text) : null;
}

export function tempOf(sensor: Sensor, values: Values): number | null {
  const millidegrees =
    sensor.kind === 'zone' && sensor.role !== 'placeholder' ? integerAt(values, sensor.path) : null;
  return millidegrees === null ? null : plausibleTemp(millidegrees / 1000);
}

export function clockOf(sensor: Sensor, values: Values): number | null {
  const online = sensor.kind === 'cpu_clock' && sensor.onlinePath !== undefined ? sensor.onlinePath : '';
  const isOffline = values.get(online) === (online.endsWith('online') ? '0' : '');
  const count = isOffline ? null : integerAt(values, sensor.path);
  // devfreq counts in Hz and cpufreq in kHz.
  return count === null || count < 0 ? null : Math.round(count / (sensor.kind === 'gpu_clock' ? 1e6 : 1e3));
}

const hottest = (sensors: readonly Sensor[], role: 'cpu' | 'gpu', values: Values) =>
  highest(
    sensors
      .filter((sensor) => sensor.kind === 'zone' && sensor.role === role)
      .map((sensor) => tempOf(sensor, values)),
  );

/** The files that the throttle bit depends on. */
export function indicatorPaths(sensors: readonly Sensor[]): string[] {
  const isPi = sensors.some(({ kind }) => kind === 'pi_flags');
  const isNeeded = (sensor: Sensor) =>
    (sensor.kind === 'cooling' && sensor.role !== 'ignored') ||
    (sensor.kind === 'zone' && sensor.role === 'cpu' && isPi) ||
    sensor.kind === 'throttle_counter' ||
    sensor.kind === 'pi_flags';
  return sensors.filter(isNeeded).map(({ path }) => path);
}

export function samplePaths(sensors: readonly Sensor[]): string[] {
  const isUnused = (sensor: Sensor) =>
    'role' in sensor && (sensor.role === 'ignored' || sensor.role === 'placeholder');
  return sensors
    .filter((sensor) => !isUnused(sensor))
    .flatMap((sensor) =>
      sensor.kind === 'cpu_clock' && sensor.onlinePath ? [sensor.path, sensor.onlinePath] : sensor.path,
    );
}

/** Turns the files' text into a reading. It remembers counters, because an old count is no event. */
export class Interpreter {
  readonly #counts = new Map<string, number>();
  readonly #roseAtNs = new Map<string, number>();

  indication(sensors: readonly Sensor[], values: Values, nowNs: number): Indication {
    const indicators: (boolean | null)[] = [];
    const causes = new Set<string>();
    const powerLimits = new Set<string>();
    let hasIndicator = false;
    for (const sensor of sensors) {
      let says: boolean | null;
      if (sensor.kind === 'cooling' && sensor.role !== 'ignored') {
        const state = integerAt(values, sensor.path);
        says = state === null ? null : state > 0;
        if (sensor.role === 'hint' ? says !== true : sensor.role === 'unnamed' && says === false) continue;
        if (sensor.role === 'unnamed') says = null;
        hasIndicator ||= sensor.role === 'throttle';
      } else if (sensor.kind === 'throttle_counter') {
        const rise = this.#rise(sensor.path, values);
        // An offline CPU's counters are gone, and it cannot be throttled.
        if (isAbsent(values.get(sensor.path))) continue;
        if (rise !== null && rise > 0) this.#roseAtNs.set(sensor.path, nowNs);
        says =
          nowNs - (this.#roseAtNs.get(sensor.path) ?? -Infinity) <= COUNTER_HOLD_NS ||
          (rise === null ? null : false);
        hasIndicator = true;
      } else if (sensor.kind === 'pi_flags') {
        const flags = parsePiFlags(values.get(sensor.path));
        if (isPiUnderVoltage(flags ?? 0)) powerLimits.add('under_voltage');
        says = flags === undefined ? null : isPiThrottled(flags, hottest(sensors, 'cpu', values));
        hasIndicator = true;
      } else {
        if (sensor.kind === 'supply_alarm' && integerAt(values, sensor.path) === 1)
          powerLimits.add('under_voltage');
        continue;
      }
      indicators.push(says);
      if (says) causes.add(sensor.name);
    }
    return {
      throttled: anySet(indicators),
      hasIndicator,
      causes: [...causes],
      powerLimits: [...powerLimits],
    };
  }

  reading(sensors: readonly Sensor[], values: Values, indication: Indication): Required<ThermalReading> {
    const ofKind = (...kinds: Sensor['kind'][]) => sensors.filter(({ kind }) => kinds.includes(kind));
    const gpuClocks = ofKind('gpu_clock');
    return {
      cpu_temp_c: hottest(sensors, 'cpu', values),
      gpu_temp_c: hottest(sensors, 'gpu', values),
      measured_clock_mhz: highest(
        (gpuClocks.length > 0 ? gpuClocks : ofKind('cpu_clock')).map((sensor) => clockOf(sensor, values)),
      ),
      throttled: indication.throttled,
      throttle_causes: indication.causes,
      zones: ofKind('zone').map((sensor) => ({ name: sensor.name, temp_c: tempOf(sensor, values) })),
      clocks: ofKind('gpu_clock', 'cpu_clock').map((sensor) => ({
        name: sensor.name,
        clock_mhz: clockOf(sensor, values),
      })),
      power_limits: indication.powerLimits,
      over_current: ofKind('over_current').flatMap(({ name, path }) => {
        const total = integerAt(values, path);
        return total === null ? [] : [{ name, total, since_last_poll: this.#rise(path, values) }];
      }),
    };
  }

  /** Null at the first look, and while the counter cannot be read. */
  #rise(path: string, values: Values): number | null {
    const count = integerAt(values, path);
    const before = this.#counts.get(path);
    if (count === null) return null;
    this.#counts.set(path, count);
    return before === undefined ? null : Math.max(0, count - before);
  }
}

const isAbsent = (result: FileResult | undefined) => typeof result === 'object' && result.error === 'ENOENT';
