import { setTimeout as sleep } from 'node:timers/promises';
import { CompanionError, systemClock, type Logger, type Run } from '@flight-companion/contracts';
import { RateLimit } from '@flight-companion/logging';
import {
  afterAwake,
  HELPERS,
  nodeCommand,
  ProcessHost,
  superviseHelper,
  withTimeout,
  type Fault,
  type Supervisor,
} from '@flight-companion/runtime';
import type { Rows, StreamName } from './database.js';
import type { StoreReply, StoreRequest } from './store-process.js';

const SCRIPT = new URL(import.meta.resolve('#package/dist/store/store-process.js'));
const OPEN_WAIT_MS = 3000;
const BEHIND_MS = 2000;
/** A slow card stalls for seconds, and is waited for. One that takes this long has hung. */
const HUNG_MS = 10_000;
/** Each run's credits bound its own share. This bounds many runs, one after another, while the database is down. */
const MAX_WAITING_BYTES = 64 * 1024 * 1024;
const MAX_READS = 256;

type Write = Extract<StoreRequest, { type: 'write' }>;

export const bytesOf = (bodies: readonly string[]): number =>
  bodies.reduce((sum, body) => sum + body.length, 0);

export interface StoreEvents {
  /** The runs of earlier flights. Called once, which on a hung disk may be much later. */
  readonly onHistory: (runs: Run[]) => void;
  readonly onStored: (rows: Rows) => void;
  readonly onChange: (isDown: boolean) => void;
  /** The runs of this flight, which a database that has been started afresh lacks. */
  readonly currentRuns: () => Run[];
}

/** The supervisor's channel to the store process. One write is on its way at a time, and is sent again after a restart. */
export class Store {
  /** It has failed again soon after a failure, or has hung. No worker waits for it until a write succeeds. */
  isDown = false;
  readonly #args: string[];
  readonly #logger: Logger;
  readonly #events: StoreEvents;
  readonly #failures = new RateLimit(systemClock, 30);
  readonly #runs = new Map<string, Run>();
  readonly #reads = new Map<number, { request: StoreRequest; done: (rows: Rows) => void }>();
  #batches = new Map<string, Rows>();
  #writing: { request: Write; sinceMs: number; cancelWatch: () => void } | undefined;
  #waitingBytes = 0;
  #supervisor: Supervisor<ProcessHost<StoreRequest, StoreReply>> | undefined;
  #isOpen = false;
  #hasHistory = false;
  #isScheduled = false;
  #isClosed = false;
  #lastReadId = 0;
  #failure: string | undefined;
  #onFirstReply: ((error?: Error) => void) | undefined;

  constructor(path: string, maxBytes: number, logger: Logger, events: StoreEvents) {
    this.#args = [path, String(maxBytes)];
    this.#logger = logger;
    this.#events = events;
  }

  /** Rejects only for a newer schema. A disk that hangs or fails must not keep the workers from starting. */
  open(): Promise<void> {
    this.#supervisor = superviseHelper('database', {
      launch: (watch) =>
        new ProcessHost<StoreRequest, StoreReply>({
          command: nodeCommand(SCRIPT, 4, ...this.#args),
          watch,
          onMessage: (reply) => {
            this.#onReply(reply);
            const owesAnswer = this.#writing !== undefined || this.#reads.size > 0;
            if (this.#isOpen) watch.heard(owesAnswer ? undefined : Infinity);
          },
        }),
      onFault: (fault) => this.#onFault(fault),
    });
    const replied = new Promise<void>((done, fail) => {
      this.#onFirstReply = (error) => (error ? fail(error) : done());
    });
    return withTimeout(OPEN_WAIT_MS, replied, () => undefined);
  }

  /** For a database that must not be touched. Nothing is stored from now on. */
  async abandon(reason: string): Promise<void> {
    this.#failure = reason;
    this.#setDown(true);
    await this.#supervisor?.close()?.release();
  }

  get hasRoom(): boolean {
    return this.#waitingBytes < MAX_WAITING_BYTES;
  }

  get problem(): string | undefined {
    const isBehind = this.#writing !== undefined && performance.now() - this.#writing.sinceMs > BEHIND_MS;
    return this.#failure ?? (isBehind || !this.#isOpen ? 'the run database does not answer' : undefined);
  }

  /** Only each run's newest state waits. */
  saveRun(run: Run): void {
    this.#runs.set(run.run_id, run);
    this.#schedule();
  }

  append(runId: string, stream: StreamName, seq: number, body: string): void {
    const key = stream + runId;
    this.#waitingBytes += body.length;
    const batch = this.#batches.get(key);
    if (batch) batch.bodies.push(body);
    else this.#batches.set(key, { runId, stream, firstSeq: seq, bodies: [body] });
    this.#schedule();
  }

  read(runId: string, stream: StreamName, sinceSeq: number): Promise<Rows> {
    if (this.isDown || this.#reads.size >= MAX_READS)
      return Promise.reject(
        new CompanionError('unreachable', 'The run database does not answer. Check its disk.'),
      );
    return new Promise((done) => {
      this.#lastReadId++;
      const request = { type: 'read', id: this.#lastReadId, runId, stream, sinceSeq } as const;
      this.#reads.set(request.id, { request, done });
      this.#send(request);
    });
  }

  /** Waits for what is unwritten, up to `timeoutMs`. Returns how many steps and episodes were left unstored. */
  async close(timeoutMs: number): Promise<number> {
    const isBusy = () => this.#writing !== undefined || this.#runs.size + this.#batches.size > 0;
    const giveUpMs = performance.now() + timeoutMs;
    while (isBusy() && performance.now() < giveUpMs) await sleep(5);
    this.#writing?.cancelWatch();
    this.#isClosed = true;
    // It is not killed, because it may be in the middle of a write to a slow disk.
    await this.#supervisor?.close()?.release(giveUpMs - performance.now());
    return [...this.#batches.values(), ...(this.#writing?.request.batches ?? [])].reduce(
      (sum, { bodies }) => sum + bodies.length,
      0,
    );
  }

  #schedule(): void {
    if (this.#isScheduled || this.#writing) return;
    this.#isScheduled = true;
    setImmediate(() => {
      this.#isScheduled = false;
      this.#flush();
    });
  }

  #flush(): void {
    if (this.#isClosed || this.#writing || this.#runs.size + this.#batches.size === 0) return;
    const request: Write = {
      type: 'write',
      runs: [...this.#runs.values()],
      batches: [...this.#batches.values()],
    };
    this.#runs.clear();
    this.#batches = new Map();
    this.#writing = {
      request,
      sinceMs: performance.now(),
      cancelWatch: afterAwake(HUNG_MS, () => this.#setDown(true)),
    };
    this.#send(request);
  }

  #send(request: StoreRequest): void {
    if (!this.#isOpen) return;
    this.#supervisor?.current?.send(request);
    this.#supervisor?.expect();
  }

  #setDown(isDown: boolean): void {
    if (isDown === this.isDown) return;
    this.isDown = isDown;
    if (isDown)
      this.#logger.warn(
        'worker.store_down',
        `The workers go on without the run database, and steps beyond their credit are dropped: ${this.problem ?? ''}`,
      );
    else this.#logger.info('worker.store_recovered', 'The run database works again.');
    this.#events.onChange(isDown);
  }

  #onFault({ message, restartInMs = 0 }: Fault): void {
    this.#isOpen = false;
    this.#failure ??= `its process died (${message})`;
    if (this.#failures.hit() > 0)
      this.#logger.error(
        'worker.store_failed',
        `The run database has failed, and is tried again: ${this.#failure}`,
      );
    if (restartInMs > HELPERS.database.firstMs) this.#setDown(true);
    this.#onFirstReply?.();
  }

  #onReply(reply: StoreReply): void {
    switch (reply.type) {
      case 'open':
        return this.#onOpen(reply.runs);
      case 'set_aside':
        return this.#logger.warn(
          'worker.store_damaged',
          `The run database is damaged. It is kept as ${reply.path}, and a new one is started.`,
        );
      case 'written':
        return this.#onWritten();
      case 'read':
        this.#reads.get(reply.id)?.done(reply.rows);
        this.#reads.delete(reply.id);
        return;
      case 'failed':
        this.#failure = reply.message;
        if (reply.code === 'unsupported_version')
          this.#onFirstReply?.(new CompanionError(reply.code, reply.message));
    }
  }

  #onWritten(): void {
    for (const rows of this.#writing?.request.batches ?? []) {
      this.#waitingBytes -= bytesOf(rows.bodies);
      this.#events.onStored(rows);
    }
    this.#writing?.cancelWatch();
    this.#failure = undefined;
    this.#writing = undefined;
    this.#setDown(false);
    this.#flush();
  }

  #onOpen(history: Run[]): void {
    this.#isOpen = true;
    const current = this.#events.currentRuns();
    const unwritten = this.#writing?.request;
    // A step is stored only under a run that the database has.
    if (unwritten) this.#send({ ...unwritten, runs: [...unwritten.runs, ...current] });
    else {
      for (const run of current) this.saveRun(run);
      this.#failure = undefined;
    }
    for (const { request } of this.#reads.values()) this.#send(request);
    if (!this.#hasHistory) this.#events.onHistory(history);
    this.#hasHistory = true;
    this.#onFirstReply?.();
  }
}
