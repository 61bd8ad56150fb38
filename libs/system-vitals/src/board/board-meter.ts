import type { VitalsSample } from '@flight-companion/contracts';
import { anySet, isPiUnderVoltage, parsePiFlags } from '@flight-companion/runtime/kernel';
import type { FileTree } from '../files/file-tree.js';
import { errorOf, integerOf, isDenied, textOf, type FileResult } from '../files/files.js';
import { discover, noSensors, type RailFiles } from './discover.js';
import { inputOf, thousandths } from './rails.js';

/** One late read can be a busy board. */
const FAILED_AFTER_POLLS = 2;
/** A channel that is turned off, a chip that sleeps, a value that the chip lacks, and what `denied` tells. */
const USUAL_ERRORS = [undefined, 'ENODATA', 'EAGAIN', 'ENOENT', 'EACCES', 'EPERM'];

type BoardVitals = Pick<
  VitalsSample,
  'gpu_busy_pct' | 'rails' | 'fan_rpm' | Extract<keyof VitalsSample, `${'input' | 'is'}_${string}`>
>;
type Values = ReadonlyMap<string, FileResult | undefined>;

function railOf(
  { name, millivolts, draw: [path, unit] }: RailFiles,
  values: Values,
): VitalsSample['rails'][number] {
  const mv = integerOf(values.get(millivolts));
  const drawn = integerOf(values.get(path));
  const wattsPerUnit = { mA: mv === null ? null : mv / 1e6, mW: 1e-3, uW: 1e-6 }[unit];
  return {
    name,
    voltage_v: mv === null ? null : mv / 1000,
    power_w: drawn === null || wattsPerUnit === null ? null : thousandths(drawn * wattsPerUnit),
  };
}

/** Reads the supply, the GPU's load and the fan from sysfs. */
export class BoardMeter {
  /** A file of the rails that this user may not read. */
  denied: string | undefined;
  /** A file whose reads keep failing, or do not return. */
  failed: { path: string; error: string } | undefined;
  readonly #sysfs: FileTree;
  readonly #counts = new Map<string, number>();
  #sensors = noSensors();
  #paths: string[] = [];
  #failedPolls = 0;

  constructor(sysfs: FileTree) {
    this.#sysfs = sysfs;
  }

  /** Again from time to time, since a driver can load late, and a permission can be given. */
  async discover(): Promise<void> {
    const found = await discover(this.#sysfs);
    if (!found.isComplete && this.#paths.length > 0) return;
    this.#sensors = found;
    const { rails, fans, overCurrent, alarms, piFlags, gpuLoads } = found;
    const paths = [
      ...rails.flatMap(({ millivolts, draw }) => [millivolts, draw[0]]),
      ...gpuLoads.map(([path]) => path),
      ...[fans, overCurrent, alarms, piFlags].flat(),
    ];
    for (const path of this.#paths) if (!paths.includes(path)) this.#sysfs.forget(path);
    this.#paths = paths;
  }

  async measure(): Promise<BoardVitals> {
    const sensors = this.#sensors;
    const paths = this.#paths;
    const results = await this.#sysfs.poll(paths);
    const values: Values = new Map(paths.map((path, index) => [path, results[index]]));
    const failing = paths.find((path) => !USUAL_ERRORS.includes(errorOf(values.get(path))));
    this.#failedPolls = failing === undefined ? 0 : this.#failedPolls + 1;
    this.failed =
      failing !== undefined && this.#failedPolls >= FAILED_AFTER_POLLS
        ? { path: failing, error: errorOf(values.get(failing)) ?? '' }
        : undefined;
    this.denied =
      sensors.denied ??
      sensors.rails
        .flatMap(({ millivolts, draw }) => [millivolts, draw[0]])
        .find((path) => isDenied(values.get(path)));

    const rails = sensors.rails.map((rail) => railOf(rail, values));
    const speeds = sensors.fans
      .flatMap((path) => integerOf(values.get(path)) ?? [])
      .filter((rpm) => rpm >= 0);
    const [load] = sensors.gpuLoads
      .map(([path, scale]) => Number(/^\d+/.exec(textOf(values.get(path)))?.[0]) * scale)
      .filter((pct) => pct <= 100);
    const supply = [
      ...sensors.alarms.map((path) => integerOf(values.get(path))),
      ...sensors.piFlags.map((path) => parsePiFlags(textOf(values.get(path))) ?? null),
    ].filter((flags) => flags !== null);
    return {
      gpu_busy_pct: load === undefined ? null : thousandths(load),
      ...inputOf(rails),
      rails,
      // The alarm is 1, which is also the flags' bit for under-voltage.
      is_under_voltage: anySet(supply.map(isPiUnderVoltage)),
      is_over_current: anySet(
        sensors.overCurrent.map((path) => this.#hasRisen(path, integerOf(values.get(path)))),
      ),
      fan_rpm: speeds.length > 0 ? Math.max(...speeds) : null,
    };
  }

  /** The count is since the boot, so only a rise is an event. */
  #hasRisen(path: string, count: number | null): boolean | null {
    const before = this.#counts.get(path);
    if (count !== null) this.#counts.set(path, count);
    return count === null || before === undefined ? null : count > before;
  }
}
