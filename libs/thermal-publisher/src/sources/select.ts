import { pathToFileURL } from 'node:url';
import {
  errorMessage,
  openModuleRef,
  TelemetryUnavailableError,
  type Clock,
  type Logger,
  type ModuleRef,
  type SourceAttempt,
  type ThermalConfig,
  type ThermalReading,
  type ThermalSource,
} from '@flight-companion/contracts';
import { withTimeout } from '@flight-companion/runtime';
import { checkedReading } from '../polling/poller.js';
import { hasTemperature } from '../state.js';
import { BoardSource, type BoardParts } from './board-source.js';
import { JtopSource } from './jtop/source.js';
import { NvmlDevice } from './nvml/device.js';
import { openReplaySource } from './replay/source.js';
import { IsolatedFiles } from './sysfs/files.js';
import { SysfsSource } from './sysfs/source.js';

const PROBE_TIMEOUT_MS = 8000;
const CLOSE_TIMEOUT_MS = 500;

export interface SourceContext {
  readonly config: ThermalConfig;
  readonly logger: Logger;
  readonly clock: Clock;
  /** A user's own source. It takes the place of the config's. */
  readonly custom?: ModuleRef<ThermalSource> | undefined;
  readonly onReplayEnd?: () => void;
}

export interface SelectedSource {
  readonly name: string;
  readonly source: ThermalSource;
  /** An error when the source failed straight after its probe, or a replay begins with a gap. */
  readonly first: ThermalReading | Error;
  readonly passedOver: SourceAttempt[];
}

export type LiveSource = Exclude<ThermalConfig['thermal_source'], 'auto' | 'replay'>;

export const AUTO_ORDER: readonly LiveSource[] = ['jtop', 'nvml', 'sysfs'];

export function candidates({ config, custom }: SourceContext): readonly LiveSource[] | 'replay' {
  const { thermal_source: named, replay_file, thermal_source_module } = config;
  if (custom) return ['custom'];
  if (named === 'replay' || (named === 'auto' && replay_file !== undefined)) return 'replay';
  if (named !== 'auto') return [named];
  return thermal_source_module === undefined ? AUTO_ORDER : ['custom'];
}

/** Tries the candidates in order, once. Throws `TelemetryUnavailableError` when none works. */
export async function selectSource(context: SourceContext): Promise<SelectedSource> {
  const names = candidates(context);
  if (names === 'replay') return selectReplay(context);
  const prober = new Prober(context);
  const passedOver: SourceAttempt[] = [];
  for (const name of names) {
    try {
      const { measurer, reading } = await prober.probe(name);
      const source = await prober.assemble(measurer);
      return { name, source, first: await firstReading(source, measurer, reading), passedOver };
    } catch (error) {
      passedOver.push({ source: name, reason: errorMessage(error) });
    }
  }
  await prober.close();
  throw new TelemetryUnavailableError(passedOver);
}

async function firstReading(
  source: BoardSource,
  measurer: BoardParts['measurer'],
  probed: ThermalReading,
): Promise<ThermalReading | Error> {
  if (typeof measurer !== 'string') source.primeWith(probed);
  return withTimeout(PROBE_TIMEOUT_MS, source.sample()).catch(
    (error: unknown) => new Error(errorMessage(error)),
  );
}

function selectReplay(context: SourceContext): SelectedSource {
  let source: ReturnType<typeof openReplaySource>;
  try {
    if (context.config.replay_file === undefined)
      throw new Error('no file is named. Set replay_file, or pass --replay.');
    source = openReplaySource(context.config.replay_file, context);
  } catch (error) {
    throw new TelemetryUnavailableError([{ source: 'replay', reason: errorMessage(error) }]);
  }
  try {
    return { name: 'replay', source, first: checkedReading(source.sample()), passedOver: [] };
  } catch (error) {
    return { name: 'replay', source, first: new Error(errorMessage(error)), passedOver: [] };
  }
}

/** Opens the kernel's sensors and NVML at once, because every live source needs their indicators. */
export class Prober {
  readonly kernel: SysfsSource;
  readonly nvml: Promise<NvmlDevice | Error>;
  readonly #context: SourceContext;
  readonly #discovered: Promise<unknown>;

  constructor(context: SourceContext) {
    const { config, logger } = (this.#context = context);
    this.kernel = new SysfsSource(new IsolatedFiles(config.sysfs_root), context);
    this.#discovered = this.kernel.sensors().catch(() => undefined);
    this.nvml =
      config.nvml_library === 'off'
        ? Promise.resolve(new Error('nvml_library is "off".'))
        : NvmlDevice.open(config.nvml_library, config.nvml_device_index, logger).catch(
            (error: unknown) => new Error(errorMessage(error)),
          );
  }

  /** A source counts only if it gives a plausible temperature of its own. */
  async probe(name: LiveSource): Promise<{ measurer: BoardParts['measurer']; reading: ThermalReading }> {
    const { measurer, sample } = await this.#open(name);
    try {
      const reading = checkedReading(await withTimeout(PROBE_TIMEOUT_MS, sample()));
      if (!hasTemperature(reading)) throw new Error('it gives no plausible CPU or GPU temperature.');
      return { measurer, reading };
    } catch (error) {
      if (typeof measurer !== 'string') await closeSource(measurer);
      throw error;
    }
  }

  async assemble(measurer: BoardParts['measurer']): Promise<BoardSource> {
    await this.#discovered;
    const opened = await this.nvml;
    const device = opened instanceof Error ? undefined : opened;
    const isNeeded = measurer === 'nvml' || device?.hasIndicator;
    if (!isNeeded) await device?.close();
    return new BoardSource({ kernel: this.kernel, nvml: isNeeded ? device : undefined, measurer });
  }

  async close(): Promise<void> {
    const device = await this.nvml;
    await Promise.all([this.kernel.close(), device instanceof Error ? undefined : device.close()]);
  }

  async #open(
    name: LiveSource,
  ): Promise<{ measurer: BoardParts['measurer']; sample: ThermalSource['sample'] }> {
    const { config, logger, custom } = this.#context;
    if (name === 'sysfs') {
      await this.#discovered;
      await this.kernel.requireTemperatureSensor(config.sysfs_root);
      return { measurer: 'kernel', sample: () => this.kernel.sample() };
    }
    if (name === 'nvml') {
      const device = await this.nvml;
      if (device instanceof Error) throw device;
      return { measurer: 'nvml', sample: () => device.reading() };
    }
    if (name === 'jtop' && config.jtop_python === 'off') throw new Error('jtop_python is "off".');
    const opening: Promise<ThermalSource> =
      name === 'jtop'
        ? JtopSource.open(config.jtop_python, config.thermal_poll_hz, logger)
        : openModuleRef(custom ?? moduleRefOf(config));
    const source: Partial<ThermalSource> | undefined = await withTimeout(PROBE_TIMEOUT_MS, opening);
    if (!isSource(source)) throw new Error('what the module opened has no sample() method.');
    return { measurer: source, sample: () => source.sample() };
  }
}

const isSource = (opened: Partial<ThermalSource> | undefined): opened is ThermalSource =>
  typeof opened?.sample === 'function';

function moduleRefOf({
  thermal_source_module: path,
  thermal_source_options: options = {},
}: ThermalConfig): ModuleRef<ThermalSource> {
  if (path === undefined) throw new Error('no module is named. Set thermal_source_module.');
  return { url: pathToFileURL(path).href, name: 'openThermalSource', options };
}

export async function closeSource(source: ThermalSource): Promise<void> {
  try {
    await withTimeout(CLOSE_TIMEOUT_MS, source.close?.());
  } catch {
    // The source is being given up either way.
  }
}
