import { builtinKinds, errorMessage, type Logger, type RecordSink } from '@flight-companion/contracts';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import { ThreadHost } from '@flight-companion/runtime';
import type { ModuleData, ModuleEvent } from './module-thread.js';

/** A `start` that runs the module's main loop never returns, and must not hold up the flight. */
const START_WAIT_MS = 2000;

/** One of the user's modules, on a thread of its own. Whatever it does in JavaScript takes nothing else down. */
export class ModuleHost {
  readonly name: string;
  state: 'running' | 'failed' | 'stopped' = 'running';
  /** Resolves when `start` has returned or failed, or after two seconds. */
  readonly settled: Promise<unknown>;
  readonly #thread: ThreadHost<'stop', ModuleEvent | null>;
  readonly #logger: Logger;
  readonly #sink: RecordSink;
  #isStopping = false;

  constructor(data: Omit<ModuleData, 'logger'>, logger: Logger, sink: RecordSink) {
    this.name = data.name;
    this.#logger = logger.child(data.name);
    this.#sink = sink;
    const feedPorts = [...data.processors.values()].flatMap((feeds) =>
      [...feeds.values()].map(({ port }) => port),
    );
    this.#thread = new ThreadHost({
      name: data.name,
      entry: new URL('../../../dist/parts/modules/module-thread.js', import.meta.url),
      data,
      transfer: [data.link, ...feedPorts],
      inheritsFlags: true,
      log: bridgeLogger(this.#logger),
      output: new TextLog(this.#logger, 'module.output'),
      onMessage: (event) => event?.type === 'fault' && this.#fault(event.during, event.message, event.stack),
      onError: (error) => this.#fault('run', errorMessage(error), error.stack),
    });
    void this.#thread.exited.then((code) => {
      if (this.state === 'running' && !this.#isStopping)
        this.#fault('run', `it ended its thread with exit code ${code}`);
      if (this.state === 'running') this.state = 'stopped';
    });
    this.settled = this.#thread.started(START_WAIT_MS);
  }

  /** Resolves to false when the module outlasts its grace, and its thread is abandoned. */
  async stop(graceMs: number): Promise<boolean> {
    this.#isStopping = true;
    this.#thread.send('stop');
    if (await this.#thread.stop(graceMs)) return true;
    this.#fault('stop', `it did not stop within ${graceMs / 1000} s, and is abandoned`);
    return false;
  }

  #fault(during: 'start' | 'run' | 'stop', message: string, stack?: string): void {
    this.state = 'failed';
    this.#sink.publish(builtinKinds.ModuleFault, { module: this.name, during, message });
    this.#logger.error('module.failed', `The module ${this.name} failed during ${during}: ${message}`, {
      module: this.name,
      during,
      stack,
    });
  }
}
