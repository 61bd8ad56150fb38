import {
  builtinKinds,
  withoutSecrets,
  type BatchHealthEvent,
  type BatchMetrics,
  type Logger,
} from '@flight-companion/contracts';
import { Supervisor, type Fault, type Watch } from '@flight-companion/runtime';
import type { ProcessorConfig, UnitEvent } from '../../hosting/protocol.js';
import type { PartContext } from '../context.js';
import { judgeHosted, recordCrash, recordModuleFault, type Hosted } from '../hosted.js';
import type { HostingProcess } from '../hosting/hosting-process.js';
import type { HostLoss, UnitLaunch } from '../hosting/unit-launch.js';

/** Its coordinator times its start and its silence. */
const RULES = { startMs: Infinity, silenceMs: Infinity, firstMs: 100, maxMs: 5000, maxStuck: 1 };
/** A device may not be ready yet. A file that cannot be loaded, or a load that is too slow, would fail the same way. */
const WORTH_RETRYING = ['processor_start_failed', 'processor_start_threw'];
const LOG_LEVELS = { down: 'warn', restarted: 'info', gave_up: 'error' } as const;

/**
 * One processor, through its failed starts and the deaths of its process. While both are up, its coordinator in that
 * process restarts its thread.
 */
export class ProcessorHost {
  /** Resolves when it is first up, or has been given up. */
  readonly settled: Promise<void>;
  readonly #config: ProcessorConfig;
  readonly #host: HostingProcess;
  readonly #context: PartContext;
  readonly #logger: Logger;
  readonly #supervisor: Supervisor<UnitLaunch>;
  /** The coordinator's, while it has no running thread. */
  #threadStatus: Pick<Hosted, 'state' | 'reason'> | undefined;
  #threadRestarts = 0;
  /** With its process, and it has not started since. */
  #hasGoneDown = false;
  #metrics: BatchMetrics | undefined;
  /** Why the latest launch did not start, if that is how it failed. */
  #startFailure: { code: string | undefined } | undefined;
  #onSettled: () => void = () => undefined;

  constructor(config: ProcessorConfig, host: HostingProcess, context: PartContext) {
    this.#config = config;
    this.#host = host;
    this.#context = context;
    this.#logger = context.logger.child(config.name);
    this.settled = new Promise((done) => {
      this.#onSettled = done;
    });
    this.#supervisor = new Supervisor(
      { ...RULES, maxRestarts: config.max_restarts, stableAfterMs: config.stable_after_s * 1000 },
      {
        launch: (watch) => this.#launch(watch),
        onFault: (fault) => this.#onFault(fault),
        onChange: ({ state, reason }) => state === 'given_up' && this.#onGivenUp(reason ?? ''),
      },
    );
  }

  get status(): Hosted {
    const { state, reason, restarts } = this.#supervisor.status;
    const now = this.#threadStatus ?? { state, reason };
    return { type: 'processor', name: this.#config.name, ...now, restarts: restarts + this.#threadRestarts };
  }

  /** At most half a second old. Undefined if it has never started. */
  get metrics(): BatchMetrics | undefined {
    return this.#metrics;
  }

  async stop(graceMs: number): Promise<void> {
    await this.#supervisor.close()?.stop(graceMs);
  }

  #launch(watch: Watch): UnitLaunch {
    this.#startFailure = undefined;
    return this.#host.launch(this.#config, {
      onEvent: (event) => this.#onEvent(event, watch),
      onHostLoss: (loss) => this.#onHostLoss(loss, watch),
    });
  }

  #onEvent(event: UnitEvent, watch: Watch): void {
    if (event.type === 'metrics') this.#metrics = event.metrics;
    if (event.type === 'health') this.#onHealth(event.health);
    if (event.type === 'started') this.#onStarted(watch);
    if (event.type !== 'not_started') return;
    this.#startFailure = event;
    watch.fail({
      how: withoutSecrets(event.message),
      restart: WORTH_RETRYING.includes(event.code ?? '') ? 'counted' : 'none',
    });
  }

  #onStarted(watch: Watch): void {
    if (this.#hasGoneDown) this.#announce('restarted', 'it runs again, in a new process');
    this.#hasGoneDown = false;
    watch.heard();
    this.#onSettled();
  }

  #onHealth(health: BatchHealthEvent): void {
    const { event } = health;
    const detail = withoutSecrets(health.detail);
    this.#context.fdr.publish(builtinKinds.BatchHealth, { ...health, detail });
    if (event === 'down') {
      this.#threadStatus = { state: 'restarting', reason: detail };
      recordCrash(this.#context.fdr, this.#config.name, detail);
    }
    if (event === 'restarted') {
      this.#threadStatus = undefined;
      this.#threadRestarts++;
    }
    if (event !== 'gave_up') return;
    this.#threadStatus = { state: 'given_up', reason: detail };
    this.#host.giveUp(this.#config);
    judgeHosted(this.#context, this.#config.critical, this.status);
  }

  #onHostLoss({ message, blame }: HostLoss, watch: Watch): void {
    // It stays given up in the next process.
    if (this.#threadStatus?.state === 'given_up') return void this.#supervisor.close();
    const isUp = this.#supervisor.status.state === 'running';
    if (blame !== 'none') this.#recordFault(!watch.isCurrent() ? 'stop' : isUp ? 'run' : 'start', message);
    this.#threadStatus = undefined;
    this.#hasGoneDown = true;
    this.#markMetrics('restarting');
    this.#announce('down', message);
    watch.fail({ how: message, restart: blame === 'none' ? 'free' : 'counted' });
  }

  #onFault({ message, restartInMs }: Fault): void {
    if (!this.#startFailure || restartInMs === undefined) return;
    const { code } = this.#startFailure;
    this.#logger.warn('batch.start_retried', `${message} It is tried again.`, {
      processor: this.#config.name,
      code,
    });
  }

  #onGivenUp(reason: string): void {
    const { name, critical } = this.#config;
    if (this.#startFailure) {
      this.#recordFault('start', reason);
      this.#logger.error('batch.start_failed', reason, { processor: name, code: this.#startFailure.code });
    } else this.#announce('gave_up', reason);
    this.#markMetrics('failed');
    this.#host.giveUp(this.#config);
    this.#onSettled();
    judgeHosted(this.#context, critical, this.status);
  }

  /** For the totals of a process that has died, whose pending items have died with it. */
  #markMetrics(state: BatchMetrics['state']): void {
    const last = this.#metrics;
    this.#metrics = last && {
      ...last,
      state,
      is_healthy: false,
      failed: last.failed + last.pending,
      pending: 0,
    };
  }

  #recordFault(during: 'start' | 'run' | 'stop', message: string): void {
    recordModuleFault(this.#context.fdr, { module: this.#config.name, during, message });
  }

  /** As its coordinator does for its thread. */
  #announce(event: keyof typeof LOG_LEVELS, detail: string): void {
    const processor = this.#config.name;
    this.#context.fdr.publish(builtinKinds.BatchHealth, { processor, event, count: 1, detail });
    this.#logger[LOG_LEVELS[event]](`batch.${event}`, `Processor ${processor}: ${detail}`, {
      processor,
      count: 1,
    });
  }
}
