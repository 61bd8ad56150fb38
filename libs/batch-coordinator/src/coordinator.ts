import { basename } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  BatchConfig,
  CompanionError,
  errorMessage,
  resolveConfig,
  systemClock,
  type BatchHealthEvent,
  type BatchMetrics,
  type Logger,
  type ModuleRef,
  type RecordSink,
} from '@flight-companion/contracts';
import { createLogger } from '@flight-companion/logging';
import { Supervisor, type Failure, type Fault, type Watch } from '@flight-companion/runtime';
import { FeedRegistry } from './feed-registry.js';
import { HealthEvents } from './health.js';
import { ProcessorThreadHost, startFailure, type Started } from './processor-thread-host.js';
import type { FeedHandle, ResolvedConfig } from './protocol.js';
import { pendingOf, ProcessorStats } from './shared-memory.js';

const HEALTH_PERIOD_MS = 250;
const RESTART_RULES = { firstMs: 100, maxMs: 5000, maxStuck: 3, maxWaitMs: 30_000 };
/** Longer than any killed thread is given to end. */
const FAILED_START_MS = 2500;

/** Which processor a {@link BatchCoordinator} runs, and with what limits. */
export interface BatchCoordinatorOptions {
  /**
   * The path or URL of an ES module whose exports are a
   * {@link @flight-companion/contracts!BatchProcessor | BatchProcessor}.
   */
  processor: string | URL;
  /** What logs and metrics call the processor. Default: its `id`. */
  name?: string | undefined;
  config?: Partial<BatchConfig> | undefined;
  /** Passed to the processor's `onStart`. It must survive structured cloning. */
  options?: Record<string, unknown> | undefined;
  /** Default: JSON lines on standard output. */
  logger?: Logger | undefined;
  /**
   * Where the processor's thread records its own warnings, as from `FdrClient.sinkFor`, so that they survive
   * a crash of the process. Default: they go through `logger`.
   */
  sink?: ModuleRef<RecordSink> | undefined;
  /** A function that is called on each of the processor's threads, before the processor is loaded. */
  prepareThread?: ModuleRef<unknown> | undefined;
  /** Called when batches fail, items are refused or time out, or the processor goes down or comes back. */
  onHealth?: ((event: BatchHealthEvent) => void) | undefined;
}

/**
 * Checks a batch config and fills in its defaults, without starting anything.
 *
 * @param subject - What the error's message calls the config.
 * @throws `invalid_config` if a setting is unknown or out of range.
 */
export function resolveBatchConfig(
  given?: Partial<BatchConfig>,
  subject = 'The batch config',
): Required<BatchConfig> {
  const config = resolveConfig(BatchConfig, given, subject);
  const { max_batch_size, queue_capacity = Math.max(4, 4 * max_batch_size) } = config;
  if (queue_capacity < max_batch_size) {
    throw new CompanionError(
      'invalid_config',
      `${subject}: queue_capacity: expected at least max_batch_size (${max_batch_size}), found ${queue_capacity}`,
    );
  }
  return {
    ...config,
    queue_capacity,
    hang_timeout_ms: config.hang_timeout_ms ?? Math.max(100, 2 * config.response_timeout_ms),
  };
}

/**
 * Runs one processor on a thread of its own, and restarts it if it crashes or hangs. Items go straight from
 * each {@link BatchFeed} to that thread, so the thread that made the coordinator never holds them up.
 */
export class BatchCoordinator<Input = unknown, Output = unknown> {
  readonly #options: BatchCoordinatorOptions;
  readonly #config: ResolvedConfig;
  readonly #logger: Logger;
  readonly #registry = new FeedRegistry();
  readonly #stats = new ProcessorStats();
  readonly #health = new HealthEvents(systemClock);
  readonly #supervisor: Supervisor<ProcessorThreadHost>;
  #identity: { id: string; capabilities: readonly string[] };
  #state: BatchMetrics['state'] = 'restarting';
  #downReason = '';
  /** Set until the first thread has started or failed. */
  #onFirstStart: ((fault?: Fault) => void) | undefined;
  /** The one that was running at the shutdown. */
  #lastThread: ProcessorThreadHost | undefined;
  #healthTimer: NodeJS.Timeout | undefined;
  #joining: Promise<boolean> | undefined;

  /**
   * Loads the processor, and resolves once its `onStart` has finished.
   *
   * @throws `invalid_config` for a bad setting, or `processor_invalid` if the module is not a processor.
   * @throws `processor_start_failed`, `processor_start_threw` or `processor_start_timeout` if `onStart`
   * returns a failure, throws, or outlasts `startup_timeout_ms`.
   */
  static async start<Input = unknown, Output = unknown>(
    options: BatchCoordinatorOptions,
  ): Promise<BatchCoordinator<Input, Output>> {
    const coordinator = new BatchCoordinator<Input, Output>(options);
    const fault = await new Promise<Fault | undefined>((done) => {
      coordinator.#onFirstStart = done;
    });
    if (fault) {
      await coordinator.#supervisor.leftoversEnd(FAILED_START_MS);
      throw fault.error;
    }
    coordinator.#healthTimer = setInterval(() => coordinator.#emitHealth(), HEALTH_PERIOD_MS).unref();
    return coordinator;
  }

  private constructor(options: BatchCoordinatorOptions) {
    const config = resolveBatchConfig(options.config);
    this.#options = options;
    this.#config = config;
    this.#logger = options.logger ?? createLogger({ component: 'batch_coordinator' });
    this.#identity = { id: basename(String(options.processor)), capabilities: [] };
    const rules = {
      ...RESTART_RULES,
      startMs: config.startup_timeout_ms,
      silenceMs: config.hang_timeout_ms,
      maxRestarts: config.max_restarts,
      stableAfterMs: config.stable_after_s * 1000,
    };
    this.#supervisor = new Supervisor(rules, {
      launch: (watch) => this.#launch(watch),
      describeMiss: (missed) => this.#describeMiss(missed),
      onFault: (fault) => this.#onFault(fault),
      onChange: ({ state, reason }) => state === 'given_up' && this.#onGivenUp(reason ?? ''),
    });
  }

  /** The `id` that the processor's module exports. */
  get id(): string {
    return this.#identity.id;
  }

  /** The `capabilities` that the processor's module exports, or an empty list. */
  get capabilities(): readonly string[] {
    return this.#identity.capabilities;
  }

  get #name(): string {
    return this.#options.name ?? this.id;
  }

  /**
   * Registers a stream of items, and returns the handle from which to make its {@link BatchFeed}. A batch
   * waits up to `max_latency_ms` for every feed that could still add to it, so close the feeds that are done.
   * With `isLazy`, batches wait for this feed only once its `BatchFeed` has been made.
   *
   * @throws `invalid_config` if 1,024 feeds are open already.
   */
  createFeed(feedId: string, { isLazy = false } = {}): FeedHandle<Input, Output> {
    const { feed, port } = this.#registry.add(feedId, this.#config.max_in_flight_per_feed);
    feed.memory.isRegistered = !isLazy;
    if (this.#state === 'running')
      this.#supervisor.current?.connect(feedId, feed.notices, feed.memory.buffer);
    else if (this.#state === 'stopped') feed.memory.shutDown();
    else feed.notices.postMessage({ type: 'down', reason: this.#downReason });
    return { port, memory: feed.memory.buffer, processor: this.#name, config: this.#config };
  }

  /** Returns the processor's state and its totals since the start. It never waits for the processor. */
  metrics(): BatchMetrics {
    const stats = this.#stats;
    const { submitted, ...endings } = this.#registry.counts();
    const batches = stats.get('batches');
    const mean = batches === 0 ? null : stats.get('items') / batches;
    const isAnswering =
      stats.get('consecutiveErrors') === 0 && this.#busyMs() <= this.#config.response_timeout_ms;
    return {
      processor: this.#name,
      state: this.#state,
      is_healthy: this.#state === 'running' && isAnswering,
      submitted,
      ...endings,
      pending: pendingOf({ submitted, ...endings }),
      batches,
      batched_items: stats.get('items'),
      batch_errors: stats.get('errors'),
      consecutive_errors: stats.get('consecutiveErrors'),
      restarts: this.#supervisor.status.restarts,
      min_batch_size: mean === null ? null : stats.get('minSize'),
      max_batch_size: mean === null ? null : stats.get('maxSize'),
      mean_batch_size: mean,
      fill_ratio: mean === null ? null : mean / this.#config.max_batch_size,
      formation_total_s: stats.get('formationNs') / 1e9,
      processing_total_s: stats.get('processingNs') / 1e9,
    };
  }

  /**
   * Begins the shutdown, and returns at once. Queued items are rejected with `shutdown`, the current batch is
   * finished, and the processor's `onStop` runs.
   */
  signalShutdown(): void {
    if (this.#state === 'stopped') return;
    this.#state = 'stopped';
    this.#lastThread = this.#supervisor.close();
    clearInterval(this.#healthTimer);
    for (const { memory } of this.#registry.feeds) memory.shutDown();
    this.#registry.tell({ type: 'shutdown' });
    this.#lastThread?.signalShutdown();
    void Promise.resolve(this.#lastThread?.gone).then(() => this.#finish());
  }

  /**
   * Does what {@link BatchCoordinator.signalShutdown} does, and waits for the processor's thread to end.
   *
   * @param timeoutMs - How long the thread may take to end by itself. Default: 2,000.
   * @returns False if a stuck thread had to be abandoned, which can keep the process from exiting.
   */
  shutdown(timeoutMs = 2000): Promise<boolean> {
    this.signalShutdown();
    this.#joining ??= Promise.all([
      this.#lastThread?.join(timeoutMs) ?? true,
      this.#supervisor.leftoversEnd(Math.min(timeoutMs, HEALTH_PERIOD_MS)),
    ]).then((haveEnded) => {
      this.#finish();
      return haveEnded.every(Boolean);
    });
    return this.#joining;
  }

  #finish(): void {
    this.#registry.tell({ type: 'stopped' });
    this.#emitHealth(true);
  }

  #launch(watch: Watch): ProcessorThreadHost {
    const { processor, options = {}, sink, prepareThread } = this.#options;
    const url =
      processor instanceof URL || processor.startsWith('file:')
        ? String(processor)
        : pathToFileURL(processor).href;
    const data = { url, options, sink, prepareThread, config: this.#config, stats: this.#stats.buffer };
    return new ProcessorThreadHost(this.#name, data, {
      logger: this.#logger,
      watch,
      onStarted: (started) => this.#onStarted(started),
      onBatchError: (message) => {
        this.#health.lastBatchError = message;
      },
    });
  }

  #onStarted({ id, capabilities }: Started): void {
    const { current: thread, status } = this.#supervisor;
    this.#identity = { id, capabilities };
    this.#state = 'running';
    for (const feed of this.#registry.feeds) thread?.connect(feed.id, feed.notices, feed.memory.buffer);
    if (status.restarts > 0) this.#emitChange('restarted', `it runs again, after restart ${status.restarts}`);
    this.#onFirstStart?.();
    this.#onFirstStart = undefined;
  }

  #busyMs(): number {
    const nowNs = systemClock.monotonicNs();
    // Outside a batch, the thread can still be stuck in a timer of the processor's own.
    const busySinceNs = this.#stats.get('busySinceNs');
    return (busySinceNs > 0 ? nowNs - busySinceNs : nowNs - this.#stats.get('aliveAtNs') - 1e9) / 1e6;
  }

  #describeMiss(missed: 'start' | 'silence'): Failure {
    const { hang_timeout_ms, startup_timeout_ms } = this.#config;
    if (missed === 'silence')
      return { how: `it hung for over ${hang_timeout_ms} ms, which is its hang_timeout_ms` };
    return startFailure(
      'processor_start_timeout',
      `The processor ${this.#name} did not start within ${startup_timeout_ms} ms. Raise startup_timeout_ms, or look at its onStart.`,
    );
  }

  #onFault(fault: Fault): void {
    if (this.#onFirstStart) {
      this.#supervisor.close();
      return this.#onFirstStart(fault);
    }
    this.#goDown('restarting', fault.message);
    this.#emitChange('down', fault.message);
  }

  #onGivenUp(reason: string): void {
    this.#goDown('failed', reason);
    this.#emitChange('gave_up', reason);
  }

  #goDown(state: 'restarting' | 'failed', reason: string): void {
    this.#state = state;
    this.#downReason = reason;
    this.#registry.tell({ type: 'down', reason });
  }

  #emitHealth(isLast = false): void {
    for (const event of this.#health.from(this.metrics(), isLast)) this.#emit(event);
  }

  #emitChange(event: 'down' | 'restarted' | 'gave_up', detail: string): void {
    this.#emit({ processor: this.#name, event, count: 1, detail });
  }

  #emit(event: BatchHealthEvent): void {
    const log =
      event.event === 'restarted'
        ? this.#logger.info
        : event.event === 'gave_up'
          ? this.#logger.error
          : this.#logger.warn;
    log(`batch.${event.event}`, `Processor ${event.processor}: ${event.detail}`, {
      processor: event.processor,
      count: event.count,
    });
    try {
      this.#options.onHealth?.(event);
    } catch (error) {
      this.#logger.error('batch.callback_failed', `onHealth threw: ${errorMessage(error)}`, { error });
    }
  }
}
