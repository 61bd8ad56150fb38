import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { builtinKinds, errorMessage, type Logger, type RecordSink } from '@flight-companion/contracts';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import type { ModuleData, ModuleEvent } from './module-thread.js';

export const STOP_GRACE_MS = 5000;
/** A `start` that runs the module's main loop never returns, and must not hold up the flight. */
const START_WAIT_MS = 2000;

/** One of the user's modules, on a thread of its own. Whatever it does in JavaScript takes nothing else down. */
export class ModuleHost {
  readonly name: string;
  state: 'running' | 'failed' | 'stopped' = 'running';
  /** Resolves when `start` has returned or failed, or after two seconds. */
  readonly settled: Promise<unknown>;
  readonly #worker: Worker;
  readonly #exited: Promise<true>;
  readonly #logger: Logger;
  readonly #sink: RecordSink;
  #isStopping = false;

  constructor(data: Omit<ModuleData, 'logger'>, logger: Logger, sink: RecordSink) {
    this.name = data.name;
    this.#logger = logger.child(data.name);
    this.#sink = sink;
    const bridge = bridgeLogger(this.#logger);
    const feedPorts = [...data.processors.values()].flatMap((feeds) =>
      [...feeds.values()].map(({ port }) => port),
    );
    const worker = (this.#worker = new Worker(
      new URL('../../dist/hosting/module-thread.js', import.meta.url),
      {
        name: data.name,
        workerData: { ...data, logger: bridge.handle } satisfies ModuleData,
        transferList: [bridge.handle.port, data.link, ...feedPorts],
        stdout: true,
        stderr: true,
      },
    ));
    // Left alone, a console.log there would be a blocking write on this thread, and would break the JSON lines.
    const printed = new TextLog(this.#logger, 'module.output');
    printed.follow(worker.stdout, 'stdout');
    printed.follow(worker.stderr, 'stderr');

    worker.on('error', (error) => this.#fault('run', errorMessage(error), error.stack));
    this.#exited = new Promise((done) => {
      worker.once('exit', (code) => {
        bridge.close();
        printed.flush();
        if (this.state === 'running' && !this.#isStopping)
          this.#fault('run', `it ended its thread with exit code ${code}`);
        if (this.state === 'running') this.state = 'stopped';
        done(true);
      });
    });
    const answered = new Promise((done) => {
      worker.on('message', (event: ModuleEvent | null) => {
        if (event?.type === 'fault') this.#fault(event.during, event.message, event.stack);
        done(undefined);
      });
    });
    this.settled = Promise.race([answered, this.#exited, sleep(START_WAIT_MS, undefined, { ref: false })]);
  }

  /** Resolves to false when the module outlasts its grace, and its thread is abandoned. */
  async stop(): Promise<boolean> {
    this.#isStopping = true;
    this.#worker.postMessage('stop');
    if (await Promise.race([this.#exited, sleep(STOP_GRACE_MS, false, { ref: false })])) return true;
    this.#fault('stop', `it did not stop within ${STOP_GRACE_MS / 1000} s, and is abandoned`);
    void this.#worker.terminate();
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
