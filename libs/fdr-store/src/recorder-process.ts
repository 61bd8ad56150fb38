import { randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import {
  CompanionError,
  errorMessage,
  FdrConfig,
  resolveConfig,
  type Logger,
  type Outcome,
  type ProducerTotals,
  type RecorderStatus,
} from '@flight-companion/contracts';
import { resolveRuntimeDir } from '@flight-companion/fdr-client';
import {
  forwardLog,
  HelperProcess,
  nodeCommand,
  withTimeout,
  type HelperFault,
} from '@flight-companion/runtime';
import type { RecorderEvent, RecorderSettings, StopCommand } from './recorder/protocol.js';
import { Handover } from './recovery/handover.js';

const MAIN = new URL('../dist/recorder/main.js', import.meta.url);
const START_TIMEOUT_MS = 20_000;
/** The first restart is at once. */
const RESTART_BACKOFF = { firstMs: 0, stepMs: 25, maxMs: 1000, stableAfterMs: 2000 };

export interface RecorderOptions {
  config?: Partial<FdrConfig>;
  logger: Logger;
  /** Both go into the flight's header. */
  simulated?: boolean;
  replayed?: boolean;
  /** Gives up a start that is still waiting for the disk. */
  signal?: AbortSignal;
}

export type RecorderEnd =
  | {
      readonly sealed: true;
      readonly dir: string;
      readonly outcome: Outcome;
      readonly producers: readonly ProducerTotals[];
    }
  /** The recorder carries on alone, and seals the flight when the disk allows. */
  | { readonly sealed: false; readonly dir: string; readonly reason: string };

/** Runs the recorder process for one flight, and restarts it if it dies. It never touches the flights disk itself. */
export class RecorderProcess {
  readonly runtimeDir: string;
  readonly #logger: Logger;
  readonly #settings: RecorderSettings;
  readonly #helper: HelperProcess<StopCommand, RecorderEvent>;
  #status: RecorderStatus | undefined;
  #statusAtMs = 0;
  #restarts = 0;
  /** Why the present process is about to exit, if it has said. */
  #failure: string | undefined;
  #stopCommand: StopCommand | undefined;
  #stopping: Promise<RecorderEnd> | undefined;
  #end: RecorderEnd | undefined;
  #onStarted: ((error: Error | undefined) => void) | undefined;
  #onEnded: (() => void) | undefined;

  /** Resolves once the flight exists. Rejects with `recorder_in_use` or `recorder_failed`. */
  static async start(options: RecorderOptions): Promise<RecorderProcess> {
    const recorder = new RecorderProcess(options);
    const flightsDir = recorder.#settings.config.flights_dir;
    const failure = (what: string) => new CompanionError('recorder_failed', `${what}. Check that disk.`);
    const started = new Promise<Error | undefined>((done) => (recorder.#onStarted = done));
    options.signal?.addEventListener('abort', () =>
      recorder.#settleStart(failure(`The start in ${flightsDir} was given up`)),
    );
    const error = await withTimeout(START_TIMEOUT_MS, started, () =>
      failure(`The recorder did not start a flight in ${flightsDir} within ${START_TIMEOUT_MS / 1000} s`),
    );
    if (error) {
      await recorder.#helper.release();
      throw error;
    }
    return recorder;
  }

  private constructor({ config, logger, simulated = false, replayed = false }: RecorderOptions) {
    const resolved = resolveConfig(FdrConfig, config, 'The recorder config');
    this.runtimeDir = resolveRuntimeDir(resolved.runtime_dir);
    this.#logger = logger;
    const paths = { flights_dir: resolve(resolved.flights_dir), runtime_dir: this.runtimeDir };
    this.#settings = { config: { ...resolved, ...paths }, flightId: randomUUID(), simulated, replayed };
    this.#helper = new HelperProcess({
      command: nodeCommand(MAIN, 4, JSON.stringify(this.#settings)),
      cwd: '/',
      restart: RESTART_BACKOFF,
      onMessage: (event) => this.#onEvent(event),
      onFault: (fault) => this.#onFault(fault),
      onRestart: () => this.#onRestart(),
    });
  }

  /** Undefined between a death and the restart. */
  get pid(): number | undefined {
    return this.#helper.pid;
  }

  get restarts(): number {
    return this.#restarts;
  }

  /** As the recorder last reported it, about once a second. A stalled recorder stops reporting. */
  get status(): RecorderStatus {
    if (!this.#status) throw new Error('the recorder has not started');
    return this.#status;
  }

  /** How long ago that report came. */
  get statusAgeS(): number {
    return (performance.now() - this.#statusAtMs) / 1000;
  }

  /** Leaves the outcome in the runtime directory, so that the flight gets it even if this process dies. */
  mark(outcome: Outcome, exitReason: string): void {
    try {
      new Handover(this.runtimeDir).setEnding(this.#settings.flightId, { outcome, exit_reason: exitReason });
    } catch (error) {
      this.#logger.warn(
        'recorder.mark_failed',
        `Could not keep the outcome in ${this.runtimeDir}: ${errorMessage(error)}`,
      );
    }
  }

  /** Has the rings drained and the flight sealed. Waits at most `timeoutMs`, and never rejects. */
  stop(outcome: Outcome = 'completed', exitReason = 'stopped', timeoutMs = 8000): Promise<RecorderEnd> {
    return (this.#stopping ??= this.#stop(outcome, exitReason, timeoutMs));
  }

  async #stop(outcome: Outcome, exitReason: string, timeoutMs: number): Promise<RecorderEnd> {
    this.mark(outcome, exitReason);
    this.#helper.send((this.#stopCommand = { ending: { outcome, exit_reason: exitReason } }));
    await withTimeout(timeoutMs, new Promise<void>((done) => (this.#onEnded = done)), () => undefined);
    // It is never killed: it sees its channel close, and ends the flight by itself.
    await this.#helper.release();
    return (
      this.#end ?? {
        sealed: false,
        dir: this.status.flight_dir,
        reason: 'the recorder did not finish in time',
      }
    );
  }

  #settleStart(error?: Error): void {
    this.#onStarted?.(error);
    this.#onStarted = undefined;
  }

  #onEvent(event: RecorderEvent): void {
    switch (event.type) {
      case 'status':
        this.#status = event.status;
        this.#statusAtMs = performance.now();
        return this.#settleStart();
      case 'log':
        return forwardLog(this.#logger, event);
      case 'failed':
        this.#failure = event.message;
        return this.#settleStart(new CompanionError(event.code, event.message));
      case 'sealed':
        this.#end = { sealed: true, dir: event.dir, outcome: event.outcome, producers: event.producers };
        return;
      case 'unsealed':
        this.#end = { sealed: false, dir: this.status.flight_dir, reason: event.message };
        return this.#onEnded?.();
    }
  }

  #onFault({ how, message }: HelperFault): void {
    const cause = this.#failure === undefined ? message : `${how}: ${this.#failure}`;
    this.#failure = undefined;
    if (this.#onStarted)
      return this.#settleStart(
        new CompanionError('recorder_failed', `The recorder died while starting (${cause}).`),
      );
    if (this.#end) {
      void this.#helper.release();
      return this.#onEnded?.();
    }
    this.#logger.error(
      'recorder.died',
      `The recorder died (${cause}). Records wait in their rings while it restarts.`,
      { restarts: this.#restarts },
    );
  }

  #onRestart(): void {
    this.#restarts++;
    if (this.#stopCommand) this.#helper.send(this.#stopCommand);
    this.#logger.info('recorder.restarted', 'The recorder is running again.', {
      recorder_pid: this.pid ?? null,
    });
  }
}
