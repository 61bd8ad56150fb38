import type { Clock, Logger, ThermalReading, ThermalSource } from '@flight-companion/contracts';
import { discover, type Sensor } from './discover.js';
import type { ChangeWatch, SysfsFiles } from './files.js';
import { indicatorPaths, Interpreter, samplePaths, type Indication, type Values } from './interpret.js';
import type { NamedZones } from './rules.js';

/** A driver that loads late, such as the GPU's, adds sensors. */
const REDISCOVER_NS = 30e9;

export interface KernelSample {
  readonly reading: Required<ThermalReading>;
  readonly indication: Indication;
  readonly values: Values;
}

interface SysfsContext {
  readonly logger: Logger;
  readonly clock: Pick<Clock, 'monotonicNs'>;
  readonly config?: NamedZones | undefined;
}

/** The kernel's own sensors: Jetson, Raspberry Pi and other Arm boards, Intel and AMD. */
export class SysfsSource implements ThermalSource {
  readonly #files: SysfsFiles;
  readonly #context: SysfsContext;
  readonly #interpreter = new Interpreter();
  /** A sensor that vanishes stays, as unreadable. Forgetting a GPU would pass the CPU's clock off as its own. */
  readonly #known = new Map<string, Sensor>();
  readonly #reported = new Set<string>();
  #sensors: Sensor[] = [];
  #indicatorPaths: string[] = [];
  #samplePaths: string[] = [];
  #nextDiscoveryNs = -Infinity;

  constructor(files: SysfsFiles, context: SysfsContext) {
    this.#files = files;
    this.#context = context;
  }

  /** Of the files that the last `indication` read. */
  get watch(): ChangeWatch | undefined {
    return this.#files.watch;
  }

  /** Rejects, with the fix, when the tree has no CPU or GPU sensor. */
  async requireTemperatureSensor(root: string): Promise<void> {
    const zones = (await this.sensors()).filter((sensor) => sensor.kind === 'zone');
    if (zones.some(({ role }) => role === 'cpu' || role === 'gpu')) return;
    throw new Error(
      zones.length === 0
        ? `${root} has no thermal zone, and no CPU sensor in class/hwmon. Virtual machines have none; in a container, mount the host's /sys; to try the product, use "companion run --simulate".`
        : `${root} has only the zones ${zones.map(({ name }) => name).join(', ')}, and no CPU sensor in class/hwmon. Name the CPU's in cpu_zones, under [inference].`,
    );
  }

  async sensors(): Promise<readonly Sensor[]> {
    const nowNs = this.#context.clock.monotonicNs();
    if (nowNs < this.#nextDiscoveryNs) return this.#sensors;
    const { sensors, isComplete } = await discover(this.#files, this.#context.config ?? {});
    this.#nextDiscoveryNs = isComplete ? nowNs + REDISCOVER_NS : nowNs;
    for (const sensor of sensors) {
      // A name that could not be read this time does not replace one that could before.
      const isNameless =
        sensor.path.includes(`/${sensor.name}/`) && (sensor.kind === 'zone' || sensor.kind === 'cooling');
      if (!isNameless || !this.#known.has(sensor.path)) this.#known.set(sensor.path, sensor);
    }
    this.#sensors = [...this.#known.values()];
    this.#indicatorPaths = indicatorPaths(this.#sensors);
    this.#samplePaths = samplePaths(this.#sensors);
    return this.#sensors;
  }

  async sample(): Promise<Required<ThermalReading>> {
    return (await this.sampleWithIndication()).reading;
  }

  async sampleWithIndication(): Promise<KernelSample> {
    const sensors = await this.sensors();
    const values = await this.#read(this.#samplePaths);
    const indication = this.#interpreter.indication(sensors, values, this.#context.clock.monotonicNs());
    for (const sensor of sensors) this.#reportIfUnreadable(sensor, values);
    return { reading: this.#interpreter.reading(sensors, values, indication), indication, values };
  }

  async checkThrottle(): Promise<boolean | null> {
    return (await this.indication()).throttled;
  }

  async indication(): Promise<Indication> {
    const sensors = this.#sensors;
    const values = await this.#read(this.#indicatorPaths, true);
    return this.#interpreter.indication(sensors, values, this.#context.clock.monotonicNs());
  }

  close(): Promise<void> {
    return this.#files.close();
  }

  async #read(paths: string[], watch = false): Promise<Values> {
    const results = await this.#files.read(paths, { watch });
    return new Map(paths.map((path, index) => [path, results[index]]));
  }

  #reportIfUnreadable({ name, path }: Sensor, values: Values): void {
    const result = values.get(path);
    if (typeof result !== 'object' || this.#reported.has(`${path} ${result.error}`)) return;
    this.#reported.add(`${path} ${result.error}`);
    // A zone that is powered down answers with an error, and that is normal. A hang is not.
    const { logger } = this.#context;
    const log = result.error === 'HUNG' ? logger.warn : logger.info;
    log(
      'c7.thermal.sensor_unreadable',
      `The sensor ${name} gives no value (${result.error}). It is tried again at each poll.`,
      { path },
    );
  }
}
