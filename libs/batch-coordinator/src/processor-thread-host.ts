import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { CompanionError, type ErrorCode, type Logger } from '@flight-companion/contracts';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import { forwardLog, ThreadHost, type Failure, type Launch, type Watch } from '@flight-companion/runtime';
import type { FeedNotice, ProcessorCommand, ProcessorData, ProcessorEvent } from './protocol.js';

const STUCK_START_GRACE_MS = 2000;
const TERMINATE_MS = 250;

export type Started = Extract<ProcessorEvent, { type: 'started' }>;

export const startFailure = (code: ErrorCode, message: string): Failure => ({
  how: message,
  error: new CompanionError(code, message),
});

/** For a thread that has no ring, whose warnings then reach the flight through the host's logger. */
const forwarding = (logger: Logger): Logger => ({
  ...logger,
  warn: (...line) => logger.warn(...line),
  relay: (record) => forwardLog(logger.child(record.component), record),
});

export interface ProcessorThreadHooks {
  readonly logger: Logger;
  readonly watch: Watch;
  readonly onStarted: (started: Started) => void;
  readonly onBatchError: (message: string) => void;
}

/** One thread of a processor, from its start to its exit. */
export class ProcessorThreadHost implements Launch {
  readonly gone: Promise<unknown>;
  readonly #thread: ThreadHost<ProcessorCommand, ProcessorEvent>;
  readonly #queue = new SharedArrayBuffer(4);
  readonly #logger: Logger;
  readonly #name: string;
  #hasStarted = false;

  constructor(name: string, data: Omit<ProcessorData, 'logger' | 'queue'>, hooks: ProcessorThreadHooks) {
    const { logger, watch } = hooks;
    this.#logger = logger;
    this.#name = name;
    const fail = (code: ErrorCode, cause: string) =>
      watch.fail(
        this.#hasStarted
          ? { how: cause }
          : startFailure(code, `The processor ${name} did not start: ${cause}.`),
      );
    const onExit = ({ error, how }: Failure) =>
      fail('processor_start_threw', error === undefined ? 'its thread exited' : `its thread died: ${how}`);
    this.#thread = new ThreadHost({
      name,
      entry: new URL(import.meta.resolve('#package/dist/processor-thread.js')),
      data: { ...data, queue: this.#queue } satisfies Omit<ProcessorData, 'logger'>,
      log: bridgeLogger(data.sink ? logger : forwarding(logger)),
      output: new TextLog(logger, 'processor.output'),
      watch: { ...watch, fail: onExit },
      onMessage: (event) => {
        if (event.type === 'batch_error') hooks.onBatchError(event.message);
        if (event.type === 'out_of_memory') fail('processor_start_threw', event.message);
        if (event.type === 'not_started') fail(event.code, event.message);
        if (event.type !== 'started' || !watch.isCurrent()) return;
        this.#hasStarted = true;
        // Its pulse follows at once, and sets the next deadline.
        watch.heard(Infinity);
        hooks.onStarted(event);
      },
    });
    this.gone = this.#thread.gone;
  }

  connect(feedId: string, notices: MessagePort, memory: SharedArrayBuffer): void {
    const { port1, port2 } = new MessageChannel();
    this.#thread.send({ type: 'feed', feedId, port: port1, memory }, [port1]);
    notices.postMessage({ type: 'up', port: port2, queue: this.#queue } satisfies FeedNotice, [port2]);
  }

  signalShutdown(): void {
    this.#thread.send({ type: 'shutdown' });
  }

  /** Waits for the exit, then abandons the thread with a warning. Resolves to false if it had to. */
  async join(timeoutMs: number): Promise<boolean> {
    if (await this.#thread.stop(timeoutMs)) return true;
    this.#logger.warn(
      'batch.thread_abandoned',
      `The thread of ${this.#name} did not end within ${timeoutMs} ms, and is abandoned.`,
      { processor: this.#name },
    );
    await this.#thread.kill(TERMINATE_MS);
    return false;
  }

  kill(): Promise<boolean> {
    if (this.#hasStarted) return this.#thread.kill(TERMINATE_MS);
    // If onStart does finish within the grace, onStop gets to undo it.
    this.signalShutdown();
    return this.join(STUCK_START_GRACE_MS);
  }
}
