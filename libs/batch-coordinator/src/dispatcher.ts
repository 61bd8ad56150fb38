import { setTimeout as sleep } from 'node:timers/promises';
import type { MessagePort } from 'node:worker_threads';
import { errorMessage, systemClock, type BatchEntry, type BatchProcessor } from '@flight-companion/contracts';
import { BatchFormer } from './former.js';
import type { ProcessorData, Reply, Submission } from './protocol.js';
import { FeedMemory, pendingOf, ProcessorStats } from './shared-memory.js';
import { requireUnmoved } from './transferables.js';
import { waitingMessages } from './waiting-messages.js';

const UNANSWERED = 'it left this item unanswered. Call resolve or reject on every entry.';
const ANSWER_WAIT_MS = 250;

interface Feed {
  readonly id: string;
  readonly port: MessagePort;
  readonly memory: FeedMemory;
}

interface Item {
  readonly feed: Feed;
  readonly id: number;
  readonly slot: number;
  readonly submittedAtNs: number;
  readonly input: unknown;
}

/** Answers are held until the batch is over, because a batch that then throws fails all of its items. */
class Entry implements BatchEntry<unknown, unknown> {
  readonly feedId: string;
  readonly input: unknown;
  readonly submittedAtNs: number;
  readonly #item: Item;
  #answer:
    { error: string | null; output?: unknown; transfer?: readonly ArrayBuffer[] | undefined } | undefined;

  constructor(item: Item) {
    this.feedId = item.feed.id;
    this.input = item.input;
    this.submittedAtNs = item.submittedAtNs;
    this.#item = item;
  }

  readonly resolve = (output: unknown, transfer?: readonly ArrayBuffer[]): void => {
    this.#answer ??= { error: null, output, transfer };
  };
  readonly reject = (reason: unknown): void => {
    this.#answer ??= { error: errorMessage(reason) };
  };

  static isAnswered(entry: Entry): boolean {
    return entry.#answer !== undefined;
  }

  static send(entry: Entry, batchError: string | undefined): void {
    const { feed, id } = entry.#item;
    const answer =
      batchError === undefined ? (entry.#answer ?? { error: UNANSWERED }) : { error: batchError };
    try {
      requireUnmoved(answer.transfer, 'List a buffer in one answer only.');
      feed.port.postMessage([id, answer.error, answer.output] satisfies Reply, answer.transfer);
    } catch (error) {
      feed.port.postMessage([
        id,
        `its output cannot be sent: ${errorMessage(error)}`,
        undefined,
      ] satisfies Reply);
    }
  }
}

export const failureIn = (result: unknown): string | undefined =>
  typeof result === 'object' && result !== null && 'error' in result && result.error
    ? errorMessage(result.error)
    : undefined;

/** On the processor's thread: takes the feeds' items, runs one batch at a time, and replies. */
export class Dispatcher {
  beforeBatch: (() => void) | undefined;
  /** Called as a batch begins, and as it ends. */
  onProgress: (() => void) | undefined;
  readonly #processor: BatchProcessor;
  readonly #onBatchError: (message: string) => void;
  readonly #stats: ProcessorStats;
  readonly #queue: Int32Array;
  readonly #former: BatchFormer<Feed, Item>;
  #feeds: Feed[] = [];
  #running: Promise<void> | undefined;
  #isStopped = false;
  #timer: NodeJS.Timeout | undefined;
  #timerDueNs = Infinity;

  constructor(
    processor: BatchProcessor,
    { config, stats, queue }: ProcessorData,
    onBatchError: (message: string) => void,
  ) {
    this.#processor = processor;
    this.#onBatchError = onBatchError;
    this.#stats = new ProcessorStats(stats);
    this.#queue = new Int32Array(queue);
    this.#former = new BatchFormer({
      maxSize: config.max_batch_size,
      maxLatencyNs: config.max_latency_ms * 1e6,
      feedCap: config.max_in_flight_per_feed,
    });
  }

  addFeed(id: string, port: MessagePort, memory: SharedArrayBuffer): void {
    const feed = { id, port, memory: new FeedMemory(memory) };
    this.#feeds.push(feed);
    port.on('message', (submission: Submission) => {
      this.#accept(feed, submission);
      this.#step();
    });
    port.on('close', () => {
      this.#feeds = this.#feeds.filter((each) => each !== feed);
      Atomics.sub(
        this.#queue,
        0,
        this.#former.removeUnless((item) => item.feed !== feed),
      );
      this.#step();
    });
  }

  /** Lets the running batch finish, and gives the waiting callers a moment to hear of the shutdown. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#running;
    const giveUpMs = performance.now() + ANSWER_WAIT_MS;
    while (this.#feeds.some(({ memory }) => pendingOf(memory.counts()) > 0) && performance.now() < giveUpMs)
      await sleep(1);
  }

  /** Starts a batch if one is due, or else sets the timer for when it will be. */
  #step(): void {
    if (this.#running || this.#isStopped) return;
    let dueNs = this.#dueAtNs();
    if (dueNs <= systemClock.monotonicNs()) {
      this.beforeBatch?.();
      // What arrived during the last batch is still in the ports, and would otherwise go one item at a time.
      for (const feed of this.#feeds) {
        for (const message of waitingMessages(feed.port)) this.#accept(feed, message as Submission);
      }
      dueNs = this.#dueAtNs();
    }
    if (dueNs > systemClock.monotonicNs()) return this.#wakeAt(dueNs);
    const taken = this.#former.take();
    Atomics.sub(this.#queue, 0, taken.length);
    this.#running = this.#run(
      taken.filter(({ feed, slot, id }) => !feed.memory.isShutDown && feed.memory.claim(slot, id)),
    ).then(() => {
      this.#running = undefined;
      // Through the event loop, so that a processor that is always busy still hears of new feeds and the shutdown.
      if (this.#dueAtNs() < Infinity) setImmediate(() => this.#step());
    });
  }

  #accept(feed: Feed, submission: Submission): void {
    if (!submission) return;
    const [id, slot, submittedAtNs, input] = submission;
    this.#former.add({ feed, id, slot, submittedAtNs, input });
  }

  #dueAtNs(): number {
    const withdrawn = this.#former.removeUnless(({ feed, slot, id }) => feed.memory.isOffered(slot, id));
    if (withdrawn > 0) Atomics.sub(this.#queue, 0, withdrawn);
    return this.#former.dueAtNs(this.#feeds.filter(({ memory }) => memory.isRegistered));
  }

  /** A timer that is already set for sooner is left alone; waking early costs only one check. */
  #wakeAt(dueNs: number): void {
    if (dueNs >= this.#timerDueNs) return;
    clearTimeout(this.#timer);
    this.#timerDueNs = dueNs;
    const wake = () => {
      this.#timerDueNs = Infinity;
      this.#step();
    };
    this.#timer = setTimeout(wake, (dueNs - systemClock.monotonicNs()) / 1e6);
  }

  async #run(items: Item[]): Promise<void> {
    const [oldest] = items;
    if (!oldest) return;
    const stats = this.#stats;
    const entries = items.map((item) => new Entry(item));
    const startNs = systemClock.monotonicNs();
    stats.set('busySinceNs', startNs);
    this.onProgress?.();
    let failure: string | undefined;
    try {
      failure = failureIn(await this.#processor.process([...entries]));
    } catch (error) {
      failure = errorMessage(error);
    }
    const endNs = systemClock.monotonicNs();
    const problem = failure ?? (entries.every((entry) => Entry.isAnswered(entry)) ? undefined : UNANSWERED);
    // Before the replies, so that a caller who has its answer finds it in the metrics.
    stats.set('aliveAtNs', endNs);
    stats.set('busySinceNs', 0);
    stats.add('items', items.length);
    stats.add('formationNs', startNs - oldest.submittedAtNs);
    stats.add('processingNs', endNs - startNs);
    stats.set('minSize', Math.min(items.length, stats.get('minSize') || Infinity));
    stats.set('maxSize', Math.max(items.length, stats.get('maxSize')));
    stats.add('batches', 1);
    stats.set('consecutiveErrors', problem === undefined ? 0 : stats.get('consecutiveErrors') + 1);
    if (problem !== undefined) {
      this.#onBatchError(problem);
      stats.add('errors', 1);
    }
    for (const entry of entries) Entry.send(entry, failure);
    this.onProgress?.();
  }
}
