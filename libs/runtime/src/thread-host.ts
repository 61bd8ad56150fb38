import type { Readable } from 'node:stream';
import { Worker, type MessagePort, type ResourceLimits } from 'node:worker_threads';
import { withTimeout } from './with-timeout.js';

/** As much as a main thread gets. Node would reserve 512, which adds up under a limit on address space. */
const CODE_RANGE_MB = 128;

export interface ThreadOptions<Event> {
  readonly name: string;
  readonly entry: URL;
  readonly data?: object;
  readonly transfer?: readonly MessagePort[];
  readonly heapLimits?: ResourceLimits;
  /** By default the host's Node flags are left out, because some, such as --input-type, make a thread fail. */
  readonly inheritsFlags?: boolean;
  /** A `LoggerBridge`. The thread finds its handle in `workerData.logger`, and it is closed at the exit. */
  readonly log?: { readonly handle: { readonly port: MessagePort }; close(): void };
  /** A `TextLog` for what the thread prints. Left alone, that is a blocking write on this thread. */
  readonly output?: { follow(source: Readable, stream: 'stdout' | 'stderr'): void; flush(): void };
  readonly onMessage: (event: Event) => void;
  /** The thread has thrown, or has outgrown its heap. Its exit follows. */
  readonly onError: (error: Error) => void;
}

/** Hosts one thread, from its start to its exit. Nothing that the thread throws reaches this one. */
export class ThreadHost<Order, Event> {
  /** Resolves with the exit code, once all that the thread logged is printed. */
  readonly exited: Promise<number>;
  readonly #worker: Worker;
  readonly #answered: Promise<Event>;

  constructor({ data, transfer = [], log, output, ...options }: ThreadOptions<Event>) {
    const worker = new Worker(options.entry, {
      name: options.name,
      workerData: { ...data, logger: log?.handle },
      transferList: [...transfer, ...(log ? [log.handle.port] : [])],
      resourceLimits: { codeRangeSizeMb: CODE_RANGE_MB, ...options.heapLimits },
      execArgv: options.inheritsFlags ? undefined : [],
      stdout: output !== undefined,
      stderr: output !== undefined,
    });
    this.#worker = worker;
    output?.follow(worker.stdout, 'stdout');
    output?.follow(worker.stderr, 'stderr');
    worker.on('message', options.onMessage).on('error', options.onError);
    worker.once('exit', () => {
      log?.close();
      output?.flush();
    });
    this.#answered = new Promise((done) => worker.once('message', done));
    this.exited = new Promise((done) => worker.once('exit', done));
  }

  /** Resolves with the thread's first message, or with why there is none. A thread that is late is left running. */
  started(timeoutMs: number): Promise<Event | 'exited' | 'timed_out'> {
    const exited = this.exited.then(() => 'exited' as const);
    return withTimeout(timeoutMs, Promise.race([this.#answered, exited]), () => 'timed_out' as const);
  }

  send(order: Order, transfer: MessagePort[] = []): void {
    this.#worker.postMessage(order, transfer);
  }

  /** From now on, the thread alone does not keep the process alive. */
  unref(): void {
    this.#worker.unref();
  }

  /** Waits for the exit, which the caller has asked for. Resolves to false if it outlasts `graceMs`, and is abandoned. */
  async stop(graceMs: number): Promise<boolean> {
    const hasExited = await this.#join(graceMs);
    if (!hasExited) void this.abandon();
    return hasExited;
  }

  /** Terminates it. Resolves to false if it is still there after `waitMs`: nothing interrupts a native call. */
  abandon(waitMs = 0): Promise<boolean> {
    void this.#worker.terminate();
    this.unref();
    return this.#join(waitMs);
  }

  async #join(timeoutMs: number): Promise<boolean> {
    return (await withTimeout(timeoutMs, this.exited, () => undefined)) !== undefined;
  }
}
