import { errorMessage } from '@flight-companion/contracts';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import { afterAwake, ThreadHost, type Failure } from '@flight-companion/runtime';
import { logger as hostLogger } from './channel.js';
import type { ModuleData, ModuleEvent, ModuleOrder, Phase } from './module-protocol.js';
import type { ProcessorSlot } from './processor-slot.js';
import type { ModuleFault, Runner, UnitEvent } from './protocol.js';

type Data = Omit<ModuleData, 'logger' | 'processors'>;

/**
 * One thread of a module, from its start to its exit. Its silence is timed here, and not by the companion, so that a
 * pause of this process is no hang of every module.
 */
export class ModuleRunner implements Runner {
  readonly gone: Promise<unknown>;
  readonly #data: Data;
  readonly #tell: (event: UnitEvent) => void;
  readonly #thread: ThreadHost<ModuleOrder, ModuleEvent | null>;
  #cancelWatch: (() => void) | undefined;
  #phase: Phase = 'start';
  #isEnding = false;

  constructor(data: Data, processors: readonly ProcessorSlot[], tell: (event: UnitEvent) => void) {
    const { name, hang_timeout_s } = data.config;
    const logger = hostLogger.child(name);
    this.#data = data;
    this.#tell = tell;
    this.#thread = new ThreadHost({
      name,
      entry: new URL(import.meta.resolve('#package/dist/hosting/module-thread.js')),
      data: { ...data, processors: processors.map((each) => each.name) } satisfies Omit<ModuleData, 'logger'>,
      transfer: [data.link],
      inheritsFlags: true,
      log: bridgeLogger(logger),
      output: new TextLog(logger, 'module.output'),
      watch: {
        silenceMs: hang_timeout_s * 1000 || Infinity,
        heard: (nextMs) => this.#onPulse(nextMs),
        fail: (failure) => this.#onExit(failure),
      },
      onMessage: (event) => this.#onMessage(event),
    });
    this.gone = this.#thread.gone;
    // Only once it is up, so that a restarted module waits for a processor that is restarting too.
    for (const processor of processors)
      processor.settled
        .then(() => this.#connect(processor))
        .catch((error: unknown) => this.#fail({ during: 'start', message: errorMessage(error) }));
  }

  /** Has the module's `stop` run, unless a fault has. */
  stop(graceMs: number): Promise<boolean> {
    this.#end();
    this.#thread.send({ type: 'stop' });
    return this.#thread.stop(graceMs);
  }

  /** Null, or anything else, if the module's own code has posted it. */
  #onMessage(event: ModuleEvent | null): void {
    if (event?.type === 'fault') this.#fail(event);
    if (event?.type === 'waiting' && !this.#isEnding) this.#tell(event);
    if (event?.type === 'started') {
      this.#phase = 'run';
      this.#tell(event);
    }
  }

  #onPulse(nextMs = Infinity): void {
    if (this.#isEnding) return;
    this.#tell({ type: 'alive' });
    this.#cancelWatch?.();
    if (nextMs === Infinity) return;
    this.#cancelWatch = afterAwake(nextMs, () => {
      const message = `it hung: its event loop did not turn for ${this.#data.config.hang_timeout_s} s. If it loads or computes for that long, raise hang_timeout_s`;
      this.#fail({ during: this.#phase, message, isHang: true });
      void this.#thread.kill(0);
    });
  }

  #onExit({ how, error }: Failure): void {
    if (error instanceof Error) this.#fail({ during: 'run', message: how, stack: error.stack });
    else if (!this.#isEnding)
      this.#fail({ during: 'run', message: how, isCleanExit: this.#thread.exitCode === 0 });
  }

  #fail(fault: ModuleFault): void {
    this.#end();
    this.#tell({ ...fault, type: 'fault' });
  }

  #end(): void {
    this.#isEnding = true;
    this.#cancelWatch?.();
  }

  #connect({ name, coordinator }: ProcessorSlot): void {
    if (this.#isEnding) return;
    const module = this.#data.config;
    const feeds = new Map(
      coordinator &&
        module.feeds.map((feed) => [
          feed,
          coordinator.createFeed(`${module.name}/${feed}`, { isLazy: true }),
        ]),
    );
    this.#thread.send(
      { type: 'processor', name, feeds },
      [...feeds.values()].map(({ port }) => port),
    );
  }
}
