import { MessageChannel, Worker, type MessagePort } from 'node:worker_threads';
import { CompanionError, errorMessage, type Logger } from '@flight-companion/contracts';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import type { FeedNotice, ProcessorCommand, ProcessorData, ProcessorEvent } from './protocol.js';

const STUCK_START_GRACE_MS = 2000;
const TERMINATE_MS = 250;

export type Started = Extract<ProcessorEvent, { type: 'started' }>;

/** One thread of a processor, from its start to its exit. */
export class ProcessorLife {
  /** Resolves with why the thread ended. */
  readonly exited: Promise<string>;
  onBatchError: ((message: string) => void) | undefined;
  readonly #worker: Worker;
  readonly #queue = new SharedArrayBuffer(4);
  readonly #answer: Promise<ProcessorEvent>;
  readonly #logger: Logger;
  readonly #name: string;

  constructor(name: string, data: Omit<ProcessorData, 'logger' | 'queue'>, logger: Logger) {
    const bridge = bridgeLogger(logger);
    const workerData: ProcessorData = { ...data, queue: this.#queue, logger: bridge.handle };
    const options = {
      name,
      workerData,
      transferList: [bridge.handle.port],
      execArgv: [],
      stdout: true,
      stderr: true,
    };
    const worker = (this.#worker = new Worker(
      new URL('../dist/processor-thread.js', import.meta.url),
      options,
    ));
    this.#logger = logger;
    this.#name = name;
    // Left alone, a console.log there would be a blocking write on this thread.
    const printed = new TextLog(logger, 'processor.output');
    printed.follow(worker.stdout, 'stdout');
    printed.follow(worker.stderr, 'stderr');

    let reason = 'its thread exited';
    worker.on('error', (error) => (reason = `its thread died: ${errorMessage(error)}`));
    this.exited = new Promise((done) => {
      worker.once('exit', () => {
        bridge.close();
        printed.flush();
        done(reason);
      });
    });
    this.#answer = new Promise((done) => {
      worker.on('message', (event: ProcessorEvent) =>
        event.type === 'batch_error' ? this.onBatchError?.(event.message) : done(event),
      );
      void this.exited.then((message) =>
        done({ type: 'not_started', code: 'processor_start_threw', message }),
      );
    });
  }

  async started(timeoutMs: number): Promise<Started> {
    const answer = await orAfter(timeoutMs, this.#answer);
    if (answer?.type === 'started') return answer;
    if (answer?.type === 'not_started')
      throw new CompanionError(answer.code, `The processor ${this.#name} did not start: ${answer.message}.`);
    // If onStart does finish within the grace, onStop gets to undo it.
    this.signalShutdown();
    await this.join(STUCK_START_GRACE_MS);
    throw new CompanionError(
      'processor_start_timeout',
      `The processor ${this.#name} did not start within ${timeoutMs} ms. Raise startup_timeout_ms, or look at its onStart.`,
    );
  }

  connect(feedId: string, notices: MessagePort, memory: SharedArrayBuffer): void {
    const { port1, port2 } = new MessageChannel();
    this.#worker.postMessage({ type: 'feed', feedId, port: port1, memory } satisfies ProcessorCommand, [
      port1,
    ]);
    notices.postMessage({ type: 'up', port: port2, queue: this.#queue } satisfies FeedNotice, [port2]);
  }

  signalShutdown(): void {
    this.#worker.postMessage({ type: 'shutdown' } satisfies ProcessorCommand);
  }

  /** Waits for the exit, then abandons the thread with a warning. Resolves to false if it had to. */
  async join(timeoutMs: number): Promise<boolean> {
    if ((await orAfter(timeoutMs, this.exited)) !== undefined) return true;
    this.#logger.warn(
      'batch.thread_abandoned',
      `The thread of ${this.#name} did not end within ${timeoutMs} ms, and is abandoned.`,
      { processor: this.#name },
    );
    await this.terminate();
    return false;
  }

  /** Resolves to false when the thread is inside a native call, which nothing can interrupt. */
  async terminate(): Promise<boolean> {
    void this.#worker.terminate();
    this.#worker.unref();
    return (await orAfter(TERMINATE_MS, this.exited)) !== undefined;
  }
}

async function orAfter<T>(timeoutMs: number, work: Promise<T>): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined;
  try {
    return await Promise.race([
      work,
      new Promise<undefined>((done) => (timer = setTimeout(done, timeoutMs, undefined))),
    ]);
  } finally {
    clearTimeout(timer);
  }
}
