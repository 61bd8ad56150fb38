import { BatchCoordinator } from '@flight-companion/batch-coordinator';
import { errorCode, errorMessage, type BatchHealthEvent } from '@flight-companion/contracts';
import { ringRef } from '../rings/own-ring.js';
import { logger } from './channel.js';
import type { ProcessorConfig, Runner, UnitEvent } from './protocol.js';

/** For its warnings, of which the last before a crash matter most. */
const RING_BYTES = 256 * 1024;

/** A processor as the modules see it, through all its launches. Once it is up, its coordinator restarts its thread. */
export class ProcessorSlot {
  /** Undefined while it loads, and if it never started. */
  coordinator: BatchCoordinator | undefined;
  /** Resolves when it is up, or has been given up. Each time that it goes down, this is a new promise. */
  settled: Promise<void>;
  readonly #config: ProcessorConfig;
  readonly #index: number;
  readonly #runtimeDir: string;
  #onSettled: (() => void) | undefined;

  constructor(config: ProcessorConfig, index: number, runtimeDir: string) {
    this.#config = config;
    this.#runtimeDir = runtimeDir;
    this.#index = index;
    this.settled = this.#unsettle();
  }

  get name(): string {
    return this.#config.name;
  }

  settle(): void {
    this.#onSettled?.();
    this.#onSettled = undefined;
  }

  launch(tell: (event: UnitEvent) => void): Runner {
    const loading = this.#load(tell);
    let onStopped: () => void = () => undefined;
    const stopped = new Promise<void>((done) => {
      onStopped = done;
    });
    const stop = async (graceMs: number) => {
      // One that is still loading is left to end with the process.
      void loading.then((coordinator) => coordinator?.signalShutdown());
      const isInTime = (await this.coordinator?.shutdown(graceMs)) ?? true;
      if (this.coordinator) tell({ type: 'metrics', metrics: this.coordinator.metrics() });
      onStopped();
      return isInTime;
    };
    return { gone: stopped, stop };
  }

  async #load(tell: (event: UnitEvent) => void): Promise<BatchCoordinator | undefined> {
    // eslint-disable-next-line @typescript-eslint/no-unused-vars
    const { name, path, options, critical, ...config } = this.#config;
    const url = import.meta.resolve('#package/dist/hosting/crash-marks.js');
    // A module may have the same name.
    const producerId = `companion.processor${this.#index + 1}`;
    const onHealth = (health: BatchHealthEvent) => {
      if (health.event === 'down' && !this.#onSettled) this.settled = this.#unsettle();
      if (health.event === 'restarted' || health.event === 'gave_up') this.settle();
      tell({ type: 'health', health });
    };
    try {
      this.coordinator = await BatchCoordinator.start({
        processor: path,
        name,
        config,
        options,
        sink: ringRef('openOwnRing', { producerId, runtimeDir: this.#runtimeDir, capacityBytes: RING_BYTES }),
        prepareThread: { url, name: 'markCrashesAs', options: this.#index },
        logger: logger.child(name),
        onHealth,
      });
    } catch (error) {
      tell({ type: 'not_started', code: errorCode(error), message: errorMessage(error) });
      return undefined;
    }
    tell({ type: 'metrics', metrics: this.coordinator.metrics() });
    tell({ type: 'started' });
    this.settle();
    return this.coordinator;
  }

  #unsettle(): Promise<void> {
    return new Promise((done) => {
      this.#onSettled = done;
    });
  }
}
