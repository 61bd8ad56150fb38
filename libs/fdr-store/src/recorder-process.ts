/**
 * Runs the flight data recorder (FDR) from your own program, in place of `companion run`. The recorder is a
 * separate process, which moves every `FdrClient`'s records from shared memory into a flight: a folder of
 * MCAP files. When it stops, it seals the flight by finishing its files and writing their hashes.
 *
 * @example
 * ```ts
 * import { RecorderProcess } from '@flight-companion/fdr-store/recorder';
 * import { createLogger } from '@flight-companion/logging';
 *
 * const logger = createLogger({ component: 'recorder' });
 * const recorder = await RecorderProcess.start({ config: { flights_dir: 'flights' }, logger });
 * // Whatever an FdrClient publishes now goes into the flight.
 * const end = await recorder.stop();
 * console.log(end.sealed ? end.dir : end.reason);
 * ```
 *
 * @packageDocumentation
 */

import { randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import {
  CompanionError,
  errorMessage,
  FdrConfig,
  resolveConfig,
  type FlightLoss,
  type Logger,
  type Outcome,
  type ProducerTotals,
  type RecorderStatus,
} from '@flight-companion/contracts';
import { resolveRuntimeDir } from '@flight-companion/fdr-client';
import {
  forwardLog,
  helperChanges,
  nodeCommand,
  ProcessHost,
  superviseHelper,
  withTimeout,
  type Fault,
  type Supervisor,
  type Watch,
} from '@flight-companion/runtime';
import { addressSpaceLimit } from '@flight-companion/runtime/shm';
import type { FlightEnding } from './flight/progress.js';
import {
  statusWithoutDisk,
  type HandoverState,
  type RecorderEvent,
  type RecorderOrder,
  type RecorderSettings,
} from './recorder/protocol.js';
import { Handover } from './recovery/handover.js';

const MAIN = new URL(import.meta.resolve('#package/dist/recorder/main.js'));
const START_TIMEOUT_MS = 20_000;
/** With `waitForDisk`, a disk that hangs holds up the start this long. Another recorder is found out sooner. */
const HUNG_DISK_MS = 6000;

/** Where a {@link RecorderProcess} writes its flight, and how it starts. */
export interface RecorderOptions {
  config?: Partial<FdrConfig>;
  logger: Logger;
  /** Labels the flight as having thermal data from a simulated board. Default: false. */
  simulated?: boolean;
  /** Labels the flight as having thermal data that was replayed from a file. Default: false. */
  replayed?: boolean;
  /** Cancels a start that is still waiting for the disk, which then rejects with `recorder_failed`. */
  signal?: AbortSignal;
  /**
   * If true, `start` resolves even if the disk is full, read-only, missing or hung, and the flight begins
   * when it can. Default: false.
   */
  waitForDisk?: boolean;
  /**
   * Set it if `SystemVitals` records into this flight. The recovery of an interrupted flight then waits up to 30 s
   * for the `system.boot` record, and seals that flight with the reason for the reset. Default: false.
   */
  expectsBoot?: boolean;
}

/**
 * What {@link RecorderProcess.stop} achieved. If `sealed` is false, the recorder process carries on alone,
 * and seals the flight in `dir` when the disk allows.
 */
export type RecorderEnd =
  | {
      readonly sealed: true;
      readonly dir: string;
      readonly outcome: Outcome;
      readonly producers: readonly ProducerTotals[];
    }
  /** The recorder carries on alone, and seals the flight when the disk allows. */
  | { readonly sealed: false; readonly dir: string; readonly reason: string };

/**
 * Runs the recorder process for one flight, and restarts it if it dies or stands still. Only that process touches the disk
 * with the flights, so a hung disk cannot block your program.
 */
export class RecorderProcess {
  /** The folder in which the recorder looks for rings, the producers' shared-memory buffers. */
  readonly runtimeDir: string;
  readonly #logger: Logger;
  readonly #settings: RecorderSettings;
  readonly #supervisor: Supervisor<ProcessHost<RecorderOrder, RecorderEvent>>;
  #status: RecorderStatus | undefined;
  #statusAtMs = 0;
  #restarts = 0;
  /** Why the present process is about to exit, if it has said. */
  #failure: string | undefined;
  #handoverState: HandoverState | undefined;
  #mark: FlightEnding | undefined;
  #stopOrder: RecorderOrder | undefined;
  #losses: readonly FlightLoss[] = [];
  #stopping: Promise<RecorderEnd> | undefined;
  #end: RecorderEnd | undefined;
  #onStarted: ((error: Error | undefined) => void) | undefined;
  #onEnded: (() => void) | undefined;

  /**
   * Starts the recorder, and resolves once the flight exists, unless `waitForDisk` lets it resolve sooner.
   *
   * @throws `invalid_config` for a bad setting, or `recorder_in_use` if another recorder is running there.
   * @throws `recorder_failed` if the recorder dies, or cannot start a flight within 20 s.
   */
  static async start(options: RecorderOptions): Promise<RecorderProcess> {
    const recorder = new RecorderProcess(options);
    const flightsDir = recorder.#settings.config.flights_dir;
    const failure = (what: string) => new CompanionError('recorder_failed', `${what}. Check that disk.`);
    const started = new Promise<Error | undefined>((done) => {
      recorder.#onStarted = done;
    });
    options.signal?.addEventListener('abort', () =>
      recorder.#settleStart(failure(`The start in ${flightsDir} was given up`)),
    );
    const timeoutMs = options.waitForDisk ? HUNG_DISK_MS : START_TIMEOUT_MS;
    const late = `The recorder did not start a flight in ${flightsDir} within ${timeoutMs / 1000} s`;
    const error = await withTimeout(timeoutMs, started, () =>
      options.waitForDisk ? recorder.#goOnWithout(late, ' Check that disk.') : failure(late),
    );
    if (error) {
      await recorder.#release();
      throw error;
    }
    return recorder;
  }

  private constructor({
    config,
    logger,
    simulated = false,
    replayed = false,
    waitForDisk = false,
    expectsBoot = false,
  }: RecorderOptions) {
    const resolved = resolveConfig(FdrConfig, config, 'The recorder config');
    this.runtimeDir = resolveRuntimeDir(resolved.runtime_dir);
    this.#logger = logger;
    const paths = { flights_dir: resolve(resolved.flights_dir), runtime_dir: this.runtimeDir };
    this.#settings = {
      config: { ...resolved, ...paths },
      flightId: randomUUID(),
      simulated,
      replayed,
      waitsForDisk: waitForDisk,
      expectsBoot,
    };
    this.#supervisor = superviseHelper('recorder', {
      launch: (watch, isRestart) => this.#launch(watch, isRestart),
      onFault: (fault) => this.#onFault(fault),
    });
  }

  /** The recorder's process id. It is undefined from when the process dies until it is restarted. */
  get pid(): number | undefined {
    return this.#supervisor.current?.pid;
  }

  /** How many times the recorder process has died and been started again. */
  get restarts(): number {
    return this.#restarts;
  }

  /** The recorder's latest report. One comes about once a second, unless the recorder is stalled. */
  get status(): RecorderStatus {
    if (!this.#status) throw new Error('the recorder has not started');
    return this.#status;
  }

  /** How many seconds ago {@link RecorderProcess.status} was reported. */
  get statusAgeS(): number {
    return (performance.now() - this.#statusAtMs) / 1000;
  }

  /** What the flight's manifest lists as lost. It is empty until `stop` has sealed the flight. */
  get losses(): readonly FlightLoss[] {
    return this.#losses;
  }

  /**
   * Sets the flight's outcome ahead of `stop`, so that the flight gets it even if this process dies first.
   */
  mark(outcome: Outcome, exitReason: string): void {
    this.#mark = { outcome, exit_reason: exitReason };
    try {
      new Handover(this.runtimeDir).setEnding(
        this.#handoverState?.flightId ?? this.#settings.flightId,
        this.#mark,
      );
    } catch (error) {
      this.#logger.warn(
        'recorder.mark_failed',
        `Could not keep the outcome in ${this.runtimeDir}: ${errorMessage(error)}`,
      );
    }
  }

  /**
   * Has the recorder write the remaining records and seal the flight. It never rejects.
   *
   * @param outcome - How the flight ended. Default: `completed`.
   * @param exitReason - Why it ended, for the manifest. Default: `stopped`.
   * @param timeoutMs - How long to wait for the seal. Default: 8,000.
   */
  stop(outcome: Outcome = 'completed', exitReason = 'stopped', timeoutMs = 8000): Promise<RecorderEnd> {
    this.#stopping ??= this.#stop(outcome, exitReason, timeoutMs);
    return this.#stopping;
  }

  async #stop(outcome: Outcome, exitReason: string, timeoutMs: number): Promise<RecorderEnd> {
    this.mark(outcome, exitReason);
    this.#stopOrder = { type: 'stop', ending: { outcome, exit_reason: exitReason } };
    this.#supervisor.current?.send(this.#stopOrder);
    // Sealing a large flight is a long silence.
    this.#supervisor.expect(Infinity);
    const ended = new Promise<void>((done) => {
      this.#onEnded = done;
    });
    await withTimeout(timeoutMs, ended, () => undefined);
    // It is never killed: it sees its channel close, and ends the flight by itself.
    await this.#release();
    return (
      this.#end ?? {
        sealed: false,
        dir: this.status.flight_dir,
        reason: 'the recorder did not finish in time',
      }
    );
  }

  #goOnWithout(problem: string, advice: string): undefined {
    this.#logger.error('recorder.no_disk', `Nothing is being recorded. ${problem}.${advice}`);
    this.#onEvent({ type: 'status', status: statusWithoutDisk(this.#settings, undefined, problem) });
  }

  #remember(handoverState: HandoverState): void {
    const isAnotherFlight = handoverState.flightId !== this.#handoverState?.flightId;
    this.#handoverState = handoverState;
    if (isAnotherFlight && this.#mark) this.mark(this.#mark.outcome, this.#mark.exit_reason);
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
        if (event.handoverState) this.#remember(event.handoverState);
        return this.#settleStart();
      case 'log':
        return forwardLog(this.#logger, event);
      case 'helper':
        return helperChanges.post(event.change);
      case 'failed':
        this.#failure = event.message;
        return this.#settleStart(new CompanionError(event.code, event.message));
      case 'sealed':
        this.#end = { sealed: true, dir: event.dir, outcome: event.outcome, producers: event.producers };
        this.#losses = event.losses;
        return;
      case 'unsealed':
        this.#end = { sealed: false, dir: this.status.flight_dir, reason: event.message };
        return this.#onEnded?.();
    }
  }

  #onFault({ how, message }: Fault): void {
    const cause = this.#failure === undefined ? message : `${how}: ${this.#failure}`;
    this.#failure = undefined;
    if (this.#onStarted && this.#settings.waitsForDisk)
      return this.#goOnWithout(`The recorder died while starting (${cause}), and is restarted`, limitHint());
    if (this.#onStarted)
      return this.#settleStart(
        new CompanionError('recorder_failed', `The recorder died while starting (${cause}).${limitHint()}`),
      );
    if (this.#end) {
      void this.#release();
      return this.#onEnded?.();
    }
    this.#logger.error(
      'recorder.died',
      `The recorder died (${cause}). Records wait in their rings while it restarts.`,
      { restarts: this.#restarts },
    );
  }

  #launch(watch: Watch, isRestart: boolean): ProcessHost<RecorderOrder, RecorderEvent> {
    const [node = '', ...args] = nodeCommand(MAIN, 4, JSON.stringify(this.#settings));
    // WebAssembly then checks its own bounds, which is a little slower, and reserves no 10 GB to trap them.
    const flags = addressSpaceLimit() === undefined ? [] : ['--disable-wasm-trap-handler'];
    const recorder = new ProcessHost<RecorderOrder, RecorderEvent>({
      command: [node, ...flags, ...args],
      cwd: '/',
      watch,
      onMessage: (event) => {
        if (event.type === 'status') watch.heard(this.#stopOrder && Infinity);
        this.#onEvent(event);
      },
    });
    recorder.send({ type: 'begin', handoverState: this.#handoverState });
    if (this.#stopOrder) recorder.send(this.#stopOrder);
    if (isRestart && recorder.pid !== undefined) {
      this.#restarts++;
      this.#logger.info('recorder.restarted', 'The recorder is running again.', {
        recorder_pid: recorder.pid,
      });
    }
    return recorder;
  }

  async #release(): Promise<void> {
    await this.#supervisor.close()?.release();
  }
}

function limitHint(): string {
  const limit = addressSpaceLimit();
  return limit === undefined ? '' : ` The likely cause is ${limit}. Raise it.`;
}
