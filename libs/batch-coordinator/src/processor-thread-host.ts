import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { CompanionError, errorMessage, type ErrorCode, type Logger } from '@flight-companion/contracts';
import { bridgeLogger, TextLog } from '@flight-companion/logging';
import { forwardLog, ThreadHost } from '@flight-companion/runtime';
import type { FeedNotice, ProcessorCommand, ProcessorData, ProcessorEvent } from './protocol.js';

const STUCK_START_GRACE_MS = 2000;
const TERMINATE_MS = 250;

export type Started = Extract<ProcessorEvent, { type: 'started' }>;

/** The thread has no ring, so its warnings reach the flight through the host's logger. */
const forwarding = (logger: Logger): Logger => ({
  ...logger,
  warn: (...line) => logger.warn(...line),
  relay: (record) => forwardLog(logger.child(record.component), record),
});

/** One thread of a processor, from its start to its exit. */
export class ProcessorThreadHost {
  /** Resolves with why the thread ended. */
  readonly exited: Promise<string>;
  onBatchError: ((message: string) => void) | undefined;
  readonly #thread: ThreadHost<ProcessorCommand, ProcessorEvent>;
  readonly #queue = new SharedArrayBuffer(4);
  readonly #logger: Logger;
  readonly #name: string;

  constructor(name: string, data: Omit<ProcessorData, 'logger' | 'queue'>, logger: Logger) {
    this.#logger = logger;
    this.#name = name;
    let reason = 'its thread exited';
    this.#thread = new ThreadHost({
      name,
      entry: new URL(import.meta.resolve('#package/dist/processor-thread.js')),
      data: { ...data, queue: this.#queue } satisfies Omit<ProcessorData, 'logger'>,
      log: bridgeLogger(forwarding(logger)),
      output: new TextLog(logger, 'processor.output'),
      onMessage: (event) => {
        if (event.type === 'batch_error') this.onBatchError?.(event.message);
        if (event.type === 'out_of_memory') reason = event.message;
      },
      onError: (error) => {
        reason = `its thread died: ${errorMessage(error)}`;
      },
    });
    this.exited = this.#thread.exited.then(() => reason);
  }

  async started(timeoutMs: number): Promise<Started> {
    const start = await this.#thread.started(timeoutMs);
    const failure = (code: ErrorCode, cause: string) =>
      new CompanionError(code, `The processor ${this.#name} did not start: ${cause}.`);
    if (start === 'exited') throw failure('processor_start_threw', await this.exited);
    if (start !== 'timed_out' && start.type === 'started') return start;
    if (start !== 'timed_out' && start.type === 'not_started') throw failure(start.code, start.message);
    if (start !== 'timed_out') throw failure('processor_start_threw', start.message);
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
    await this.terminate();
    return false;
  }

  /** Resolves to false when the thread is inside a native call, which nothing can interrupt. */
  terminate(): Promise<boolean> {
    return this.#thread.abandon(TERMINATE_MS);
  }
}
