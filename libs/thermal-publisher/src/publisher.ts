import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  CompanionError,
  errorMessage,
  openModuleRef,
  resolveConfig,
  systemClock,
  ThermalConfig,
  type Clock,
  type Logger,
  type ModuleRef,
  type RecordSink,
  type RecordSinkFactory,
  type ThermalSource,
  type ThermalState,
} from '@flight-companion/contracts';
import { createLogger } from '@flight-companion/logging';
import { RestartPolicy } from '@flight-companion/runtime';
import { ThermalEventReporter, PRODUCER_ID } from './polling/event-reporter.js';
import { PollThreadHost } from './polling/poll-thread-host.js';
import { ThermalTracker } from './polling/tracker.js';
import { ThermalReader } from './reader.js';
import { createHandle, lastWritten, type ThermalHandle } from './snapshot.js';
import { unavailableState } from './state.js';
import { StateWriter, type StateOutlets } from './state-writer.js';

const RESTART_RULES = { firstMs: 250, maxMs: 4000, maxRestarts: 5 };
const RUNNING = Symbol.for('flight-companion.thermal-publisher');
/** On the global object, so that two installed copies of this package still make one publisher. */
const registry = globalThis as { [RUNNING]?: unknown };

export interface ThermalPublisherOptions {
  config?: Partial<ThermalConfig> | undefined;
  /** An `FdrClient`. The poll thread opens a ring of its own beside it, as `c7_inference.thermal`. */
  fdr?: RecordSinkFactory | undefined;
  /** An existing folder, in which other processes then read the state with `ThermalReader.open`. */
  runtimeDir?: string | undefined;
  /** Default: JSON lines on standard output. */
  logger?: Logger | undefined;
  clock?: Clock | undefined;
  /** A source of your own, opened on the poll thread. It takes the place of `thermal_source`. */
  source?: ModuleRef<ThermalSource> | undefined;
  /** Called once a replay has published its last reading. */
  onReplayEnd?: (() => void) | undefined;
  /** Called when the poll thread has failed, with why, and when it runs again. `critical` is for the caller. */
  onThreadChange?: ((state: 'restarting' | 'given_up' | 'running', reason: string) => void) | undefined;
}

/** Polls the board on a thread of its own, and publishes `ThermalState` to every thread. One runs per process. */
export class ThermalStatePublisher {
  /** For other threads: `new ThermalReader(handle)`. It stays valid across stops and starts. */
  readonly handle: ThermalHandle = createHandle();
  readonly #options: ThermalPublisherOptions;
  readonly #config: ThermalConfig;
  readonly #clock: Clock;
  readonly #logger: Logger;
  readonly #reader: ThermalReader;
  readonly #outlets: StateOutlets;
  #sink: ModuleRef<RecordSink> | undefined;
  #thread: PollThreadHost | undefined;
  #source: string | undefined;
  #restartPolicy = new RestartPolicy(RESTART_RULES);
  /** Starts, stops and restarts happen one at a time, in the order in which they were asked for. */
  #lifecycle: Promise<unknown> = Promise.resolve();

  constructor(options: ThermalPublisherOptions = {}) {
    const config = resolveConfig(ThermalConfig, options.config, 'The thermal config');
    this.#options = options;
    this.#config = { ...config, sysfs_root: resolve(config.sysfs_root) };
    this.#clock = options.clock ?? systemClock;
    this.#logger = (options.logger ?? createLogger({ component: PRODUCER_ID })).child(PRODUCER_ID);
    this.#reader = new ThermalReader(this.handle, this.#clock);
    this.#outlets = { handle: this.handle, runtimeDir: options.runtimeDir && resolve(options.runtimeDir) };
  }

  /** The name of the source in use, while running. */
  get source(): string | undefined {
    return this.#source;
  }

  /** Whose clock `measured_clock_mhz` is. Null while that is not known. */
  get clockOwner(): 'gpu' | 'cpu' | null {
    return this.#thread?.clockOwner ?? null;
  }

  isRunning(): boolean {
    return this.#source !== undefined;
  }

  /** Wait-free. Reports telemetry unavailable before `start`, after `stop`, and whenever the state is stale. */
  read(): ThermalState {
    return this.#reader.read();
  }

  /** Resolves after the first poll. Rejects with `TelemetryUnavailableError` when no source works. */
  start(): Promise<void> {
    return this.#inTurn(async () => {
      if (this.isRunning()) return;
      if (registry[RUNNING]) {
        throw new CompanionError(
          'already_running',
          'A thermal publisher is already running in this process. Share it, or its handle.',
        );
      }
      this.#sink = this.#options.fdr?.sinkFor(PRODUCER_ID);
      registry[RUNNING] = this;
      this.#restartPolicy = new RestartPolicy({
        ...RESTART_RULES,
        stableAfterMs: this.#config.stable_after_s * 1000,
      });
      try {
        const { source, passedOver } = await this.#spawn(this.#config, false);
        this.#source = source;
        const kv = { source, poll_hz: this.#config.thermal_poll_hz, passed_over: passedOver };
        this.#logger.info(
          'c7.thermal.started',
          `Reading thermal state from ${source}.${passedOver.length > 0 ? ` Passed over: ${passedOver.map((each) => each.source).join(', ')}.` : ''}`,
          kv,
        );
      } catch (error) {
        registry[RUNNING] = undefined;
        throw error;
      }
    });
  }

  /** Takes at most 3 s, even if the source hangs. */
  stop(): Promise<void> {
    return this.#inTurn(async () => {
      if (!this.isRunning()) return;
      const thread = this.#thread;
      this.#thread = this.#source = undefined;
      // Only one thread may write the snapshot. A stuck one's last state expires by itself.
      if (!thread || (await thread.stop())) this.#writeLoss(unavailableState(this.#clock.monotonicNs()));
      else
        this.#logger.warn(
          'c7.thermal.thread_abandoned',
          'The poll thread is stuck in its source, and is left behind.',
        );
      registry[RUNNING] = undefined;
      this.#logger.info('c7.thermal.stopped', 'The thermal publisher has stopped.');
    });
  }

  /** Only while there is no poll thread. */
  #writeLoss(state: ThermalState): void {
    const writer = new StateWriter(this.#outlets);
    writer.write(state, 0);
    writer.close();
  }

  #inTurn(step: () => Promise<void>): Promise<void> {
    const result = this.#lifecycle.then(step);
    this.#lifecycle = result.catch(() => undefined);
    return result;
  }

  async #spawn(config: ThermalConfig, isRestart: boolean) {
    const { source: custom, onReplayEnd } = this.#options;
    const thread = new PollThreadHost(
      { config, custom, sink: this.#sink, clock: this.#clock.ref, outlets: this.#outlets, isRestart },
      {
        logger: this.#logger,
        onReplayEnd: () => onReplayEnd?.(),
        onUnkillable: () => this.#giveUp('it is stuck in a native call'),
        onStuck: () =>
          this.#logger.warn(
            'c7.thermal.unavailable',
            'Thermal telemetry is unavailable: the poll thread is stuck in its source.',
          ),
      },
    );
    try {
      const started = await thread.started();
      this.#thread = thread;
      void thread.exited.then((reason) => this.#inTurn(() => this.#onDeath(thread, reason)));
      return started;
    } catch (error) {
      await thread.stop();
      throw error;
    }
  }

  /** Records the loss in the dead thread's name, which is free again. */
  async #onDeath(thread: PollThreadHost, reason: string): Promise<void> {
    if (thread !== this.#thread) return;
    this.#thread = undefined;
    const tracker = new ThermalTracker({ periodNs: 0, staleAfterNs: 0 }, lastWritten(this.handle));
    const wasAvailable = tracker.state.is_telemetry_available;
    const events = tracker.onFailure(`the poll thread died (${reason})`, this.#clock.monotonicNs());
    this.#writeLoss(tracker.state);
    const sink =
      wasAvailable && this.#sink ? await openModuleRef(this.#sink).catch(() => undefined) : undefined;
    const reporter = new ThermalEventReporter({
      sink,
      logger: this.#logger,
      clock: this.#clock,
      source: this.#source ?? '',
    });
    for (const event of events) reporter.report(event);
    sink?.close();
    this.#restartLater(reason, thread.ranForMs);
  }

  #giveUp(reason: string): void {
    this.#logger.error(
      'c7.thermal.gave_up',
      `The poll thread is given up: ${reason}. Fix its source, and restart.`,
    );
    this.#options.onThreadChange?.('given_up', reason);
  }

  #restartLater(reason: string, ranForMs = 0): void {
    const { onThreadChange } = this.#options;
    const delayMs = this.#restartPolicy.onFault(ranForMs);
    if (delayMs === undefined)
      return this.#giveUp(`${reason}, and its ${RESTART_RULES.maxRestarts} restarts are used up`);
    void sleep(delayMs, undefined, { ref: false }).then(() =>
      this.#inTurn(async () => {
        if (!this.isRunning() || this.#thread) return;
        // The source never changes in flight.
        const thermal_source = this.#options.source
          ? 'auto'
          : (this.#source as ThermalConfig['thermal_source']);
        try {
          await this.#spawn({ ...this.#config, thermal_source }, true);
        } catch (error) {
          this.#logger.warn(
            'c7.thermal.unavailable',
            `Thermal telemetry is unavailable: ${errorMessage(error)}`,
          );
          return this.#restartLater(errorMessage(error));
        }
        onThreadChange?.('running', 'it was restarted');
      }),
    );
    onThreadChange?.('restarting', reason);
  }
}
