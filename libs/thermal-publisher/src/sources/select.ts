import {
  errorMessage,
  TelemetryUnavailableError,
  type SourceAttempt,
  type ThermalReading,
  type ThermalSource,
} from '@flight-companion/contracts';
import { withTimeout } from '@flight-companion/runtime';
import { hasTemperature } from '../state.js';
import { BoardSource, type BoardParts } from './board-source.js';
import { checkedReading } from './checked-reading.js';
import { NvmlDevice } from './nvml/device.js';
import { IsolatedFiles } from './sysfs/files.js';
import { SysfsSource } from './sysfs/source.js';
import {
  candidates,
  PROBE_TIMEOUT_MS,
  SOURCES,
  type BoardSensors,
  type LiveSource,
  type SourceContext,
} from './table.js';

const CLOSE_TIMEOUT_MS = 500;

export interface SelectedSource {
  readonly name: string;
  readonly source: ThermalSource;
  /** An error when the source failed straight after its probe, or a replay begins with a gap. */
  readonly first: ThermalReading | Error;
  readonly passedOver: SourceAttempt[];
}

/** Tries the candidates in order, once. Throws `TelemetryUnavailableError` when none works. */
export async function selectSource(context: SourceContext): Promise<SelectedSource> {
  const names = candidates(context);
  if (names === 'replay') return selectReplay(context);
  const prober = new Prober(context);
  const passedOver: SourceAttempt[] = [];
  for (const name of names) {
    try {
      const absence = names.length > 1 ? SOURCES[name].whyAbsent?.(context.config) : undefined;
      if (absence !== undefined) throw new Error(absence);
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
  if (typeof measurer !== 'string') source.setFirstReading(probed);
  return withTimeout(PROBE_TIMEOUT_MS, source.sample()).catch(
    (error: unknown) => new Error(errorMessage(error)),
  );
}

function selectReplay(context: SourceContext): SelectedSource {
  let source: ThermalSource;
  try {
    source = SOURCES.replay.open(context);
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
export class Prober implements BoardSensors {
  readonly kernel: SysfsSource;
  readonly nvml: Promise<NvmlDevice | Error>;
  readonly discovered: Promise<unknown>;
  readonly #context: SourceContext;

  constructor(context: SourceContext) {
    this.#context = context;
    const { config, logger } = context;
    this.kernel = new SysfsSource(new IsolatedFiles(config.sysfs_root), context);
    this.discovered = this.kernel.sensors().catch(() => undefined);
    this.nvml =
      config.nvml_library === 'off'
        ? Promise.resolve(new Error('nvml_library is "off".'))
        : NvmlDevice.open(config.nvml_library, config.nvml_device_index, logger).catch(
            (error: unknown) => new Error(errorMessage(error)),
          );
  }

  /** A source counts only if it gives a plausible temperature of its own. */
  async probe(name: LiveSource): Promise<{ measurer: BoardParts['measurer']; reading: ThermalReading }> {
    const { measurer, sample } = await SOURCES[name].open(this.#context, this);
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
    await this.discovered;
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
}

export async function closeSource(source: ThermalSource): Promise<void> {
  try {
    await withTimeout(CLOSE_TIMEOUT_MS, source.close?.());
  } catch {
    // The source is being given up either way.
  }
}
