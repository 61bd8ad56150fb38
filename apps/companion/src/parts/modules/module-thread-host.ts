import { errorMessage, type Logger } from '@flight-companion/contracts';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import { createPulse, ThreadHost, watchPulse } from '@flight-companion/runtime';
import type { ProcessorHost } from '../processors/processor-host.js';
import type { ModuleData, ModuleEvent, ModuleOrder, Phase } from './protocol.js';

export interface ModuleFault {
  readonly during: Phase;
  readonly message: string;
  readonly stack?: string | undefined;
  readonly isCleanExit?: boolean;
  /** How long before it was noticed the fault began. */
  readonly hungForMs?: number;
}

export interface ModuleThreadParts {
  readonly hangTimeoutS: number;
  readonly processors: readonly ProcessorHost[];
  readonly logger: Logger;
  readonly onWaiting: (processor: string | undefined) => void;
  readonly onFault: (fault: ModuleFault) => void;
}

/** One thread of a module, from its start to its exit. */
export class ModuleThreadHost {
  /** Resolves when `start` has returned or failed. */
  readonly started: Promise<unknown>;
  readonly #thread: ThreadHost<ModuleOrder, ModuleEvent | null>;
  readonly #endWatch: (() => void) | undefined;
  #isEnding = false;

  constructor(data: Omit<ModuleData, 'logger' | 'pulse' | 'processors'>, parts: ModuleThreadParts) {
    const { hangTimeoutS, processors, logger } = parts;
    const pulse = hangTimeoutS > 0 ? createPulse(hangTimeoutS * 1000) : undefined;
    let phase: Phase = 'start';
    let onStarted: (value?: unknown) => void = () => undefined;
    this.started = new Promise((done) => {
      onStarted = done;
    });
    const fail = (fault: ModuleFault) => {
      this.#end();
      onStarted();
      parts.onFault(fault);
    };
    this.#thread = new ThreadHost({
      name: data.name,
      entry: new URL(import.meta.resolve('#package/dist/parts/modules/module-thread.js')),
      data: { ...data, pulse, processors: processors.map(({ name }) => name) } satisfies Omit<
        ModuleData,
        'logger'
      >,
      transfer: [data.link],
      inheritsFlags: true,
      log: bridgeLogger(logger),
      output: new TextLog(logger, 'module.output'),
      onMessage: (event) => {
        if (event?.type === 'fault') fail(event);
        if (event?.type === 'waiting' && !this.#isEnding) parts.onWaiting(event.processor);
        if (event?.type === 'started') {
          phase = 'run';
          onStarted();
        }
      },
      onError: (error) => fail({ during: 'run', message: errorMessage(error), stack: error.stack }),
    });
    void this.#thread.exited.then((code) => {
      if (!this.#isEnding)
        fail({
          during: 'run',
          message: `it ended its thread with exit code ${code}`,
          isCleanExit: code === 0,
        });
    });
    this.#endWatch =
      pulse &&
      watchPulse(pulse, () => {
        const message = `it hung: its event loop did not turn for ${hangTimeoutS} s. If it loads or computes for that long, raise hang_timeout_s`;
        fail({ during: phase, message, hungForMs: pulse.timeoutMs });
        void this.#thread.abandon();
      });
    // Only once it is up, so that a restarted module waits for a processor that is restarting too.
    for (const processor of processors)
      processor.settled
        .then(() => this.#connect(processor, data))
        .catch((error: unknown) => fail({ during: 'start', message: errorMessage(error) }));
  }

  /** Has the module's `stop` run, unless a fault has. Resolves to false if that outlasts `graceMs`, and is cut short. */
  stop(graceMs: number): Promise<boolean> {
    this.#end();
    this.#thread.send({ type: 'stop' });
    return this.#thread.stop(graceMs);
  }

  /** Resolves to false if the thread is inside a native call, which nothing can interrupt. */
  terminate(waitMs: number): Promise<boolean> {
    return this.#thread.abandon(waitMs);
  }

  #end(): void {
    this.#isEnding = true;
    this.#endWatch?.();
  }

  #connect({ name, coordinator }: ProcessorHost, module: Pick<ModuleData, 'name' | 'feeds'>): void {
    if (this.#isEnding) return;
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
