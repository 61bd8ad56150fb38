import {
  errorMessage,
  openModuleRef,
  systemClock,
  type Logger,
  type RecordSink,
  type RecordSinkFactory,
} from '@flight-companion/contracts';
import { RateLimit } from '@flight-companion/logging';
import { InferredKinds } from '../lines/inferred-kinds.js';

const RETRY_S = 2;

/** Where one worker's records go, in all its runs. Without a ring the worker still runs, and its records count as lost. */
export class WorkerRing {
  readonly #worker: string;
  readonly #fdr: RecordSinkFactory | undefined;
  readonly #supervisorSink: RecordSink | undefined;
  readonly #logger: Logger;
  readonly #kinds = new InferredKinds();
  readonly #retries = new RateLimit(systemClock, RETRY_S);
  #sink: RecordSink | undefined;
  #problem = 'there is no flight to record into';
  #isClosed = false;

  constructor(
    worker: string,
    fdr: RecordSinkFactory | undefined,
    supervisorSink: RecordSink | undefined,
    logger: Logger,
  ) {
    this.#worker = worker;
    this.#fdr = fdr;
    this.#supervisorSink = supervisorSink;
    this.#logger = logger;
  }

  /** Never rejects. */
  async open(): Promise<void> {
    try {
      const ref = this.#fdr?.sinkFor(this.#worker, undefined, { isProxy: true });
      this.#sink = ref && (await openModuleRef(ref));
      if (this.#isClosed) this.close();
    } catch (error) {
      const problem = `it has no ring: ${errorMessage(error)}`;
      if (problem !== this.#problem)
        this.#logger.error(
          'worker.no_ring',
          `${this.#worker} runs, and its records are lost while ${problem}`,
          {
            worker: this.#worker,
          },
        );
      this.#problem = problem;
    }
  }

  /** Returns why the record is lost, if it is. The flight counts it then. */
  record(name: string, payload: unknown): string | undefined {
    const kind = this.#kinds.kindFor(name, payload);
    if (typeof kind === 'string') return this.countLoss(kind);
    const result = this.#sink?.publish(kind, payload);
    if (result?.ok) return undefined;
    // A ring that is damaged, or has no room for another kind, is replaced.
    if (!result || result.code === 'closed' || result.code === 'too_many_kinds') this.#reopen();
    return result && result.code !== 'closed'
      ? result.message
      : this.countLoss(result?.message ?? this.#problem);
  }

  /** For a record that never came as far as the ring. Returns the reason. */
  countLoss(reason: string): string {
    if (this.#sink) this.#sink.countRefusal?.(reason);
    else this.#supervisorSink?.countRefusal?.(`a record of ${this.#worker}: ${reason}`);
    return reason;
  }

  close(): void {
    this.#isClosed = true;
    this.#sink?.close();
  }

  #reopen(): void {
    this.#sink?.close();
    this.#sink = undefined;
    if (this.#retries.hit() > 0 && !this.#isClosed) void this.open();
  }
}
