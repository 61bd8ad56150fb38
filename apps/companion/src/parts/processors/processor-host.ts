import { setTimeout as sleep } from 'node:timers/promises';
import type { BatchCoordinator } from '@flight-companion/batch-coordinator';
import {
  builtinKinds,
  errorCode,
  errorMessage,
  type BatchHealthEvent,
  type CompanionConfig,
  type Logger,
} from '@flight-companion/contracts';
import { RestartPolicy } from '@flight-companion/runtime';
import type { PartContext } from '../context.js';
import { stopIfCritical, type Hosted } from '../hosted.js';

const START_BACKOFF = { firstMs: 100, maxMs: 5000 };
/** A device may not be ready yet. A file that cannot be loaded, or a load that is too slow, would fail the same way. */
const WORTH_RETRYING = ['processor_start_failed', 'processor_start_threw'];
const STATES = { down: 'restarting', restarted: 'running', gave_up: 'given_up' } as const;

type ProcessorConfig = CompanionConfig['processors'][number];

/** One processor, from its first load on. Once it is up, its coordinator restarts it. */
export class ProcessorHost {
  readonly name: string;
  /** Undefined while it loads, and if it never started. */
  coordinator: BatchCoordinator | undefined;
  /** Resolves when it is up, or has been given up. Each time that it goes down, this is a new promise. */
  settled: Promise<void>;
  readonly #config: ProcessorConfig;
  readonly #context: PartContext;
  readonly #logger: Logger;
  #status: Pick<Hosted, 'state' | 'reason'> = { state: 'starting', reason: null };
  #onSettled: (() => void) | undefined;
  #startRetries = 0;
  #hasStuckStart = false;
  #isStopping = false;

  constructor(config: ProcessorConfig, context: PartContext) {
    this.name = config.name;
    this.#config = config;
    this.#context = context;
    this.#logger = context.logger.child(config.name);
    this.settled = this.#start();
  }

  get status(): Hosted {
    const restarts = this.#startRetries + (this.coordinator?.metrics().restarts ?? 0);
    return { type: 'processor', name: this.name, ...this.#status, restarts };
  }

  /** Resolves to false if it leaves a thread behind, as one that is still loading does. */
  async stop(graceMs: number): Promise<boolean> {
    this.#isStopping = true;
    const hasEnded = await (this.coordinator?.shutdown(graceMs) ?? this.#status.state === 'given_up');
    return hasEnded && !this.#hasStuckStart;
  }

  async #start(): Promise<void> {
    const policy = new RestartPolicy({ ...START_BACKOFF, maxRestarts: this.#config.max_restarts });
    while (!this.#isStopping) {
      try {
        return await this.#load();
      } catch (error) {
        const code = errorCode(error);
        const message = errorMessage(error);
        const delayMs = WORTH_RETRYING.includes(code ?? '') ? policy.onFault() : undefined;
        if (delayMs === undefined) return this.#giveUpStart(code, message);
        this.#logger.warn('batch.start_retried', `${message} It is tried again.`, {
          processor: this.name,
          code,
        });
        await sleep(delayMs);
        this.#startRetries++;
      }
    }
  }

  async #load(): Promise<void> {
    // eslint-disable-next-line @typescript-eslint/no-unused-vars
    const { name, path, options, critical, ...config } = this.#config;
    const { BatchCoordinator } = await import('@flight-companion/batch-coordinator');
    const onHealth = (event: BatchHealthEvent) => this.#onHealth(event);
    this.coordinator = await BatchCoordinator.start({
      processor: path,
      name,
      config,
      options,
      logger: this.#logger,
      onHealth,
    });
    this.#setStatus('running', null);
    if (this.#isStopping) this.coordinator.signalShutdown();
  }

  #giveUpStart(code: string | undefined, message: string): void {
    this.#hasStuckStart = code === 'processor_start_timeout';
    this.#context.fdr.publish(builtinKinds.ModuleFault, { module: this.name, during: 'start', message });
    this.#logger.error('batch.start_failed', message, { processor: this.name, code });
    this.#setStatus('given_up', message);
  }

  #onHealth(health: BatchHealthEvent): void {
    const { event, detail } = health;
    this.#context.fdr.publish(builtinKinds.BatchHealth, health);
    if (event === 'down' || event === 'restarted' || event === 'gave_up')
      this.#setStatus(STATES[event], event === 'restarted' ? null : detail);
  }

  #setStatus(state: Hosted['state'], reason: string | null): void {
    if (state !== 'restarting') this.#onSettled?.();
    else if (this.#status.state === 'running')
      this.settled = new Promise((done) => {
        this.#onSettled = done;
      });
    this.#status = { state, reason };
    stopIfCritical(this.#context, this.#config.critical, this.status);
  }
}
