import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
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
} from '@flight-companion/contracts';
import { createLogger } from '@flight-companion/logging';
import { RestartPolicy } from '@flight-companion/runtime';
import { FeedRegistry } from './feed-registry.js';
import { HealthEvents } from './health.js';
import { ProcessorThreadHost } from './processor-thread-host.js';
import type { FeedHandle, ResolvedConfig } from './protocol.js';
import { pendingOf, ProcessorStats } from './shared-memory.js';

const WATCH_PERIOD_MS = 250;
const RESTART_BACKOFF = { firstMs: 100, maxMs: 5000 };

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
  readonly #restartPolicy: RestartPolicy;
  #identity: { id: string; capabilities: readonly string[] };
  #thread: ProcessorThreadHost | undefined;
  #state: BatchMetrics['state'] = 'restarting';
  #downReason = '';
  #hasStuckThread = false;
  #upSinceMs = 0;
  /** When the thread last made progress, and for how long the checks have seen none. */
  #lastSign = { atNs: 0, watchedMs: 0 };
  #watch: NodeJS.Timeout | undefined;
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
    await coordinator.#bringUp();
    const periodMs = Math.min(WATCH_PERIOD_MS, coordinator.#config.hang_timeout_ms / 4);
    coordinator.#watch = setInterval(() => coordinator.#check(periodMs), periodMs).unref();
    return coordinator;
  }

  private constructor(options: BatchCoordinatorOptions) {
    this.#options = options;
    this.#config = resolveBatchConfig(options.config);
    this.#restartPolicy = new RestartPolicy({
      ...RESTART_BACKOFF,
      maxRestarts: this.#config.max_restarts,
      stableAfterMs: this.#config.stable_after_s * 1000,
    });
    this.#logger = options.logger ?? createLogger({ component: 'batch_coordinator' });
    this.#identity = { id: basename(String(options.processor)), capabilities: [] };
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
    if (this.#state === 'running') this.#thread?.connect(feedId, feed.notices, feed.memory.buffer);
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
      restarts: this.#restartPolicy.restarts,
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
    clearInterval(this.#watch);
    for (const { memory } of this.#registry.feeds) memory.shutDown();
    this.#registry.tell({ type: 'shutdown' });
    this.#thread?.signalShutdown();
    void (this.#thread?.exited ?? Promise.resolve()).then(() => this.#finish());
  }

  /**
   * Does what {@link BatchCoordinator.signalShutdown} does, and waits for the processor's thread to end.
   *
   * @param timeoutMs - How long the thread may take to end by itself. Default: 2,000.
   * @returns False if a stuck thread had to be abandoned, which can keep the process from exiting.
   */
  shutdown(timeoutMs = 2000): Promise<boolean> {
    this.signalShutdown();
    this.#joining ??= Promise.resolve(this.#thread?.join(timeoutMs) ?? true).then((hasEnded) => {
      this.#finish();
      return hasEnded && !this.#hasStuckThread;
    });
    return this.#joining;
  }

  #finish(): void {
    this.#registry.tell({ type: 'stopped' });
    for (const event of this.#health.from(this.metrics(), true)) this.#emit(event);
  }

  async #bringUp(): Promise<void> {
    const { processor, options = {} } = this.#options;
    const url =
      processor instanceof URL || processor.startsWith('file:')
        ? String(processor)
        : pathToFileURL(processor).href;
    const thread = new ProcessorThreadHost(
      this.#name,
      { url, options, config: this.#config, stats: this.#stats.buffer },
      this.#logger,
    );
    this.#thread = thread;
    thread.onBatchError = (message) => {
      this.#health.lastBatchError = message;
    };
    const { id, capabilities } = await thread.started(this.#config.startup_timeout_ms);
    if (this.#state === 'stopped') return;
    this.#identity = { id, capabilities };
    this.#state = 'running';
    this.#upSinceMs = performance.now();
    this.#stats.set('busySinceNs', 0);
    for (const feed of this.#registry.feeds) thread.connect(feed.id, feed.notices, feed.memory.buffer);
    void thread.exited.then((reason) =>
      thread === this.#thread && this.#state === 'running' ? this.#recover(reason) : undefined,
    );
  }

  #busyMs(): number {
    const nowNs = systemClock.monotonicNs();
    // Outside a batch, the thread can still be stuck in a timer of the processor's own.
    const busySinceNs = this.#stats.get('busySinceNs');
    return (busySinceNs > 0 ? nowNs - busySinceNs : nowNs - this.#stats.get('aliveAtNs') - 1e9) / 1e6;
  }

  #check(periodMs: number): void {
    for (const event of this.#health.from(this.metrics())) this.#emit(event);
    const { hang_timeout_ms } = this.#config;
    const atNs = this.#stats.get('busySinceNs') || this.#stats.get('aliveAtNs');
    // Counted in checks as well, so that a pause of the whole process is no hang.
    const watchedMs = atNs === this.#lastSign.atNs ? this.#lastSign.watchedMs + periodMs : 0;
    this.#lastSign = { atNs, watchedMs };
    if (this.#state === 'running' && Math.min(watchedMs, this.#busyMs()) >= hang_timeout_ms)
      void this.#recover(
        `it hung for over ${hang_timeout_ms} ms, which is its hang_timeout_ms`,
        hang_timeout_ms,
      );
  }

  async #recover(cause: string, hungForMs = 0): Promise<void> {
    this.#state = 'restarting';
    this.#restartPolicy.noteRun(performance.now() - this.#upSinceMs - hungForMs);
    for (let reason = cause; !this.#isStopped();) {
      const thread = this.#thread;
      this.#thread = undefined;
      this.#downReason = reason;
      this.#registry.tell({ type: 'down', reason });
      this.#emit({ processor: this.#name, event: 'down', count: 1, detail: reason });
      if ((await thread?.terminate()) === false) this.#hasStuckThread = true;
      if (this.#isStopped()) return;
      const delayMs = this.#restartPolicy.onFault();
      if (delayMs === undefined) return this.#giveUp(reason);
      await sleep(delayMs);
      try {
        if (!this.#isStopped()) await this.#bringUp();
        if (!this.#isStopped())
          this.#emit({
            processor: this.#name,
            event: 'restarted',
            count: 1,
            detail: `it runs again, after restart ${this.#restartPolicy.restarts}`,
          });
        return;
      } catch (error) {
        reason = errorMessage(error);
      }
    }
  }

  #isStopped(): boolean {
    return this.#state === 'stopped';
  }

  #giveUp(reason: string): void {
    this.#state = 'failed';
    this.#downReason = `${reason}, and its ${this.#config.max_restarts} restarts are used up`;
    this.#registry.tell({ type: 'down', reason: this.#downReason });
    this.#emit({ processor: this.#name, event: 'gave_up', count: 1, detail: this.#downReason });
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
