import type { MessagePort } from 'node:worker_threads';
import {
  CompanionError,
  errorMessage,
  systemClock,
  type ErrorCode,
  type InferOptions,
} from '@flight-companion/contracts';
import { AwakeClock } from '@flight-companion/runtime';
import type { FeedHandle, FeedNotice, Reply, Submission } from './protocol.js';
import { FeedMemory, type Ending } from './shared-memory.js';
import { requireUnmoved, transferablesIn } from './transferables.js';
import { waitingMessages } from './waiting-messages.js';

type Failure = Exclude<Ending, 'completed'>;

const CODES: Record<Failure, ErrorCode> = {
  failed: 'processing_failed',
  timed_out: 'timeout',
  aborted: 'aborted',
  rejected_queue_full: 'queue_full',
  rejected_in_flight_cap: 'in_flight_cap',
  shut_down: 'shutdown',
};
const SHUT_DOWN = 'is shut down.';
const COPY_FIRST = 'To give a frame to two processors, pass { transfer: [] } to the first, which copies it.';
const MAX_ID = 2 ** 31 - 1;

interface Flying<Output> {
  readonly id: number;
  readonly slot: number;
  readonly deadlineNs: number;
  /** Undefined once the caller has been answered. A timed-out item that is being processed stays in flight. */
  caller:
    | { resolve: (output: Output) => void; reject: (error: Error) => void; detach: (() => void) | undefined }
    | undefined;
}

/**
 * Submits one stream of items, such as a camera's frames, to a processor. It works on any thread. Make it
 * from the handle that {@link BatchCoordinator.createFeed} returns.
 */
export class BatchFeed<Input = unknown, Output = unknown> {
  readonly #handle: FeedHandle<Input, Output>;
  readonly #memory: FeedMemory;
  readonly #flying = new Map<number, Flying<Output>>();
  readonly #freeSlots: number[];
  #link: { port: MessagePort; queue: Int32Array } | undefined;
  #downReason = 'it is starting';
  #lastId = 0;
  #isClosed = false;
  readonly #clock = AwakeClock.unreferenced();
  /** One timer serves every item, since their deadlines come in order. */
  #isTimerSet = false;

  constructor(handle: FeedHandle<Input, Output>) {
    this.#handle = handle;
    this.#memory = new FeedMemory(handle.memory);
    this.#memory.isRegistered = true;
    this.#freeSlots = Array.from({ length: handle.config.max_in_flight_per_feed }, (_, slot) => slot);
    handle.port.on('message', (notice: FeedNotice) => this.#onNotice(notice)).unref();
  }

  /** How many of this feed's items are queued or being processed. The limit is `max_in_flight_per_feed`. */
  get inFlight(): number {
    return this.#flying.size;
  }

  /**
   * Sends one item, and resolves with the processor's output. By default the input's buffers are moved, and
   * are then empty here. An item that is refused at once keeps its buffers.
   *
   * @throws `in_flight_cap` or `queue_full` if this feed, or all feeds together, have too many items waiting.
   * @throws `timeout` if there is no answer within `max_latency_ms` plus `response_timeout_ms`.
   * @throws `processing_failed` if the processor failed the item or is down.
   * @throws `aborted` if the signal aborted, or the feed was closed while the item was unanswered.
   * @throws `shutdown` if the processor is shut down, or the feed was closed already.
   */
  submit(input: Input, options?: InferOptions): Promise<Output> {
    if (this.#isClosed) return Promise.reject(new CompanionError('shutdown', 'This feed is closed.'));
    const { config } = this.#handle;
    const signal = options?.signal;
    this.#memory.count('submitted');
    if (this.#memory.isShutDown) return this.#refuse('shut_down', SHUT_DOWN);
    if (signal?.aborted) return this.#refuse('aborted', 'did not get the item: it was aborted.');
    const link = this.#link ?? this.#catchUp();
    if (!link) return this.#refuse('failed', `is down: ${this.#downReason}.`);
    const slot = this.#freeSlots.pop();
    if (slot === undefined) {
      const detail = `has ${this.#flying.size} unanswered items of this feed. Await them, skip this one, or raise max_in_flight_per_feed.`;
      return this.#refuse('rejected_in_flight_cap', detail);
    }
    if (!reserve(link.queue, config.queue_capacity)) {
      this.#freeSlots.push(slot);
      return this.#refuse(
        'rejected_queue_full',
        `has ${config.queue_capacity} items waiting. Skip this one, or raise queue_capacity.`,
      );
    }

    const id = (this.#lastId % MAX_ID) + 1;
    this.#lastId = id;
    this.#memory.offer(slot, id);
    try {
      const transfer = options?.transfer ?? transferablesIn(input);
      requireUnmoved(transfer, COPY_FIRST);
      link.port.postMessage([id, slot, systemClock.monotonicNs(), input] satisfies Submission, transfer);
    } catch (error) {
      Atomics.sub(link.queue, 0, 1);
      this.#freeSlots.push(slot);
      return this.#refuse('failed', `cannot be sent this input: ${errorMessage(error)}`);
    }
    return new Promise((resolve, reject) => {
      const onAbort =
        signal && (() => this.#giveUp(item, 'aborted', 'did not answer: the item was aborted.'));
      if (onAbort) signal.addEventListener('abort', onAbort);
      const caller = {
        resolve,
        reject,
        detach: onAbort && (() => signal.removeEventListener('abort', onAbort)),
      };
      const item = {
        id,
        slot,
        deadlineNs: this.#clock.monotonicNs() + (config.max_latency_ms + config.response_timeout_ms) * 1e6,
        caller,
      };
      this.#flying.set(id, item);
      // The thread stays alive while any item is in flight.
      this.#handle.port.ref();
      if (!this.#isTimerSet) this.#armTimer(item.deadlineNs);
    });
  }

  /**
   * Rejects the unanswered items with `aborted`, and tells the processor not to wait for this feed any more.
   */
  close(): void {
    this.#isClosed = true;
    this.#disconnect('aborted', 'did not answer: the feed was closed.');
    this.#handle.port.close();
  }

  #refuse(failure: Failure, detail: string): Promise<never> {
    return Promise.reject(this.#countFailure(failure, detail));
  }

  #countFailure(failure: Failure, detail: string): CompanionError {
    this.#memory.count(failure);
    return new CompanionError(CODES[failure], `The processor ${this.#handle.processor} ${detail}`);
  }

  /** A caller that has not yielded since the processor came up still gets through. */
  #catchUp(): { port: MessagePort; queue: Int32Array } | undefined {
    for (const message of waitingMessages(this.#handle.port)) this.#onNotice(message as FeedNotice);
    return this.#link;
  }

  #onNotice(notice: FeedNotice): void {
    switch (notice.type) {
      case 'up':
        this.#link = { port: notice.port, queue: new Int32Array(notice.queue) };
        notice.port.on('message', (reply: Reply) => this.#onReply(reply)).unref();
        return;
      case 'down':
        this.#downReason = notice.reason;
        return this.#disconnect('failed', `is down: ${notice.reason}.`);
      case 'shutdown':
        // What is being processed still gets its answer.
        for (const item of this.#flying.values())
          if (this.#withdraw(item)) this.#fail(item, 'shut_down', SHUT_DOWN);
        return;
      case 'stopped':
        return this.#disconnect('shut_down', SHUT_DOWN);
    }
  }

  #onReply([id, error, output]: Reply): void {
    const item = this.#flying.get(id);
    if (!item) return;
    // First, so that the caller can submit again at once.
    this.#land(item);
    if (error !== null) return this.#fail(item, 'failed', `failed: ${error}`);
    if (!item.caller) return;
    this.#memory.count('completed');
    item.caller.detach?.();
    // The processor's types and the handle's are the user's to match.
    item.caller.resolve(output as Output);
  }

  #readReplies(): void {
    if (!this.#link) return;
    for (const reply of waitingMessages(this.#link.port)) this.#onReply(reply as Reply);
  }

  #disconnect(failure: Failure, detail: string): void {
    this.#readReplies();
    for (const item of this.#flying.values()) {
      if (!this.#withdraw(item)) this.#land(item);
      this.#fail(item, failure, detail);
    }
    this.#link?.port.close();
    this.#link = undefined;
  }

  #giveUp(item: Flying<Output>, failure: Failure, detail: string): void {
    if (this.#withdraw(item)) this.#link?.port.postMessage(null satisfies Submission);
    this.#fail(item, failure, detail);
  }

  /** False when the processor has already taken the item. */
  #withdraw(item: Flying<Output>): boolean {
    const isWithdrawn = this.#memory.claim(item.slot, item.id);
    if (isWithdrawn) this.#land(item);
    return isWithdrawn;
  }

  #land({ id, slot }: Flying<Output>): void {
    this.#flying.delete(id);
    this.#freeSlots.push(slot);
    if (this.#flying.size === 0) this.#handle.port.unref();
  }

  #fail(item: Flying<Output>, failure: Failure, detail: string): void {
    const { caller } = item;
    item.caller = undefined;
    caller?.detach?.();
    caller?.reject(this.#countFailure(failure, detail));
  }

  #armTimer(deadlineNs: number): void {
    this.#isTimerSet = true;
    this.#clock.at(deadlineNs, () => this.#onTimer());
  }

  #onTimer(): void {
    this.#isTimerSet = false;
    // If this thread was the slow one, the answer is already here.
    this.#readReplies();
    const nowNs = this.#clock.monotonicNs();
    const { max_latency_ms, response_timeout_ms } = this.#handle.config;
    for (const item of this.#flying.values()) {
      if (item.deadlineNs > nowNs) return this.#armTimer(item.deadlineNs);
      if (item.caller)
        this.#giveUp(item, 'timed_out', `did not answer within ${max_latency_ms + response_timeout_ms} ms.`);
    }
  }
}

function reserve(queue: Int32Array, capacity: number): boolean {
  for (let waiting = Atomics.load(queue, 0); waiting < capacity;) {
    const found = Atomics.compareExchange(queue, 0, waiting, waiting + 1);
    if (found === waiting) return true;
    waiting = found;
  }
  return false;
}
