import type { ThermalReading, ThermalSource } from '@flight-companion/contracts';
import { anySet } from '@flight-companion/runtime/kernel';
import { checkedReading } from './checked-reading.js';
import type { NvmlDevice } from './nvml/device.js';
import type { ChangeWatch } from './sysfs/files.js';
import type { Indication } from './sysfs/interpret.js';
import type { KernelSample, SysfsSource } from './sysfs/source.js';

export interface BoardParts {
  readonly kernel: SysfsSource;
  readonly nvml: NvmlDevice | undefined;
  /** Where temperatures and clocks come from. */
  readonly measurer: 'kernel' | 'nvml' | ThermalSource;
}

/**
 * Something that can never know, such as NVML on a Jetson, is ignored. One that usually knows and now does not makes it
 * unknown.
 */
export function combineIndications(indications: readonly Indication[]): boolean | null {
  return anySet(
    indications
      .filter(({ hasIndicator, throttled }) => hasIndicator || throttled)
      .map(({ throttled }) => throttled),
  );
}

/** The chosen source's values, with a throttle bit from every indicator that the board has. */
export class BoardSource implements ThermalSource {
  readonly #parts: BoardParts;
  /** What a user's source last said of the bit. */
  #own: Indication = { throttled: null, hasIndicator: false, causes: [], powerLimits: [] };
  #hasKernelIndicator = false;
  #firstReading: ThermalReading | undefined;

  constructor(parts: BoardParts) {
    this.#parts = parts;
  }

  /** Undefined when `checkThrottle` asks more than the kernel's files. */
  get watch(): ChangeWatch | undefined {
    const { kernel, nvml, measurer } = this.#parts;
    return nvml || (typeof measurer !== 'string' && measurer.checkThrottle) ? undefined : kernel.watch;
  }

  /** The reading that proved a source is also its first, so that a source with a queue loses none. */
  setFirstReading(reading: ThermalReading): void {
    this.#firstReading = reading;
  }

  async sample(): Promise<ThermalReading> {
    const { kernel, nvml, measurer } = this.#parts;
    const [board, gpu, measured] = await Promise.all([
      measurer === 'kernel'
        ? kernel.sampleWithIndication()
        : kernel.sampleWithIndication().catch(() => undefined),
      nvml?.indication(),
      measurer === 'nvml' ? nvml?.reading() : measurer === 'kernel' ? undefined : this.#sampleOwn(measurer),
    ]);
    const indications = [this.#kernelIndication(board?.indication), ...(gpu ? [gpu] : []), this.#own];
    const values = measured && measurer === 'nvml' ? withCpu(measured, board) : (measured ?? board?.reading);
    if (!values) throw new Error('no source is open');
    return {
      ...values,
      throttled: combineIndications(indications),
      throttle_causes: indications.flatMap(({ causes }) => causes),
      power_limits: indications.flatMap(({ powerLimits }) => powerLimits),
      over_current: [...(board?.reading.over_current ?? []), ...(measured?.over_current ?? [])],
    };
  }

  async checkThrottle(): Promise<boolean | null> {
    const { kernel, nvml, measurer } = this.#parts;
    const [board, gpu, own] = await Promise.all([
      measurer === 'kernel' ? kernel.indication() : kernel.indication().catch(() => undefined),
      nvml?.indication(),
      typeof measurer === 'string' ? undefined : measurer.checkThrottle?.(),
    ]);
    if (typeof own === 'boolean' || own === null)
      this.#own = { ...this.#own, throttled: own, hasIndicator: this.#own.hasIndicator || own !== null };
    return combineIndications([this.#kernelIndication(board), ...(gpu ? [gpu] : []), this.#own]);
  }

  async close(): Promise<void> {
    const { kernel, nvml, measurer } = this.#parts;
    await Promise.all([
      kernel.close(),
      nvml?.close(),
      typeof measurer === 'string' ? undefined : measurer.close?.(),
    ]);
  }

  async #sampleOwn(source: ThermalSource): Promise<ThermalReading> {
    const reading = this.#firstReading ?? checkedReading(await source.sample());
    this.#firstReading = undefined;
    const { throttled, throttle_causes: causes = [], power_limits: powerLimits = [] } = reading;
    this.#own = {
      throttled,
      hasIndicator: this.#own.hasIndicator || throttled !== null,
      causes,
      powerLimits,
    };
    return reading;
  }

  #kernelIndication(found: Indication | undefined): Indication {
    this.#hasKernelIndicator ||= found?.hasIndicator ?? false;
    return { throttled: null, causes: [], powerLimits: [], ...found, hasIndicator: this.#hasKernelIndicator };
  }
}

/** NVML knows nothing of the CPU. */
function withCpu(gpu: ThermalReading, board: KernelSample | undefined): ThermalReading {
  if (!board) return gpu;
  const { cpu_temp_c, zones, clocks } = board.reading;
  return {
    ...gpu,
    cpu_temp_c,
    zones: [...(gpu.zones ?? []), ...zones],
    clocks: [...(gpu.clocks ?? []), ...clocks],
  };
}
