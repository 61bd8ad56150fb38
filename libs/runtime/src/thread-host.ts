import type { Readable } from 'node:stream';
import { Worker, type MessagePort, type ResourceLimits } from 'node:worker_threads';
import { isWaitingInKernel } from './kernel-wait.js';
import type { Launch, Watch } from './supervisor.js';
import { pulsePeriodMs, type Pulse } from './thread-pulse.js';
import { withTimeout } from './with-timeout.js';

/** As much as a main thread gets. Node would reserve 512, which adds up under a limit on address space. */
const CODE_RANGE_MB = 128;
/** A thread that outlasts this is inside a native call, which nothing can interrupt. */
const TERMINATE_MS = 1000;

/** A `TextLog`. */
export interface TextOutput {
  follow(source: Readable, stream: 'stdout' | 'stderr'): void;
  flush(): void;
}

export interface ThreadOptions<Event> {
  /** The thread finds it in `workerData.threadName`. */
  readonly name: string;
  readonly entry: URL;
  readonly data?: object;
  readonly transfer?: readonly MessagePort[];
  readonly heapLimits?: ResourceLimits;
  /** By default the host's Node flags are left out, because some, such as --input-type, make a thread fail. */
  readonly inheritsFlags?: boolean;
  /** A `LoggerBridge`. The thread finds its handle in `workerData.logger`, and it is closed at the exit. */
  readonly log?: { readonly handle: { readonly port: MessagePort }; close(): void };
  /** For what the thread prints. Left alone, that is a blocking write on this thread. */
  readonly output?: TextOutput;
  readonly onMessage: (event: Event) => void;
  /** Hears the thread's `keepPulse`, and is told of its exit, whatever the cause. */
  readonly watch: Pick<Watch, 'silenceMs' | 'heard' | 'fail'>;
  /** Runs after the exit. The thread counts as gone only once this has resolved. */
  readonly cleanUp?: () => unknown;
}

const isPulse = (message: unknown): message is Pulse =>
  typeof message === 'object' && message !== null && 'pulse' in message;

/** Hosts one thread, from its start to its exit. Nothing that the thread throws reaches this one. */
export class ThreadHost<Order, Event> implements Launch {
  /** Resolves once all that the thread logged is printed. */
  readonly gone: Promise<unknown>;
  /** Undefined until it has exited. */
  exitCode: number | undefined;
  readonly #worker: Worker;
  #threadId: number | undefined;

  constructor({ name, data, transfer = [], log, output, watch, ...options }: ThreadOptions<Event>) {
    const pulseMs = pulsePeriodMs(watch.silenceMs);
    const worker = new Worker(options.entry, {
      name,
      workerData: { ...data, threadName: name, pulseMs, logger: log?.handle },
      transferList: [...transfer, ...(log ? [log.handle.port] : [])],
      resourceLimits: { codeRangeSizeMb: CODE_RANGE_MB, ...options.heapLimits },
      execArgv: options.inheritsFlags ? undefined : [],
      stdout: output !== undefined,
      stderr: output !== undefined,
    });
    this.#worker = worker;
    output?.follow(worker.stdout, 'stdout');
    output?.follow(worker.stderr, 'stderr');
    worker.on('message', (message: Event | Pulse) => {
      if (!isPulse(message)) return options.onMessage(message);
      this.#threadId = message.pulse;
      // The thread can get stuck up to a period after its last sign.
      watch.heard(watch.silenceMs + pulseMs);
    });
    // It has thrown, or has outgrown its heap. Its exit follows.
    let error: unknown;
    worker.on('error', (thrown) => {
      error = thrown;
    });
    const exited = new Promise<void>((done) =>
      worker.once('exit', (code) => {
        this.exitCode = code;
        log?.close();
        output?.flush();
        done();
        const how = error instanceof Error ? error.message : `it ended its thread with exit code ${code}`;
        watch.fail({ how, error });
      }),
    );
    this.gone = exited.then(options.cleanUp);
  }

  isWaitingInKernel(): boolean {
    return isWaitingInKernel(this.#threadId);
  }

  send(order: Order, transfer: MessagePort[] = []): void {
    this.#worker.postMessage(order, transfer);
  }

  /** From now on, the thread alone does not keep the process alive. */
  unref(): void {
    this.#worker.unref();
  }

  /** Waits for the exit, which the caller has asked for. Resolves to false if it outlasts `graceMs`, and is killed. */
  async stop(graceMs: number): Promise<boolean> {
    const isGone = await this.#join(graceMs);
    if (!isGone) void this.kill(0);
    return isGone;
  }

  /** Terminates it. Resolves to false if it is still there after `waitMs`. */
  kill(waitMs = TERMINATE_MS): Promise<boolean> {
    void this.#worker.terminate();
    this.unref();
    return this.#join(waitMs);
  }

  #join(timeoutMs: number): Promise<boolean> {
    const isGone = this.gone.then(() => true);
    return withTimeout(timeoutMs, isGone, () => false);
  }
}
