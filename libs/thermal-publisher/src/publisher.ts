import { ftruncateSync } from 'node:fs';
import { resolve } from 'node:path';
import {
  CompanionError,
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
import type { SupervisedStatus } from '@flight-companion/runtime';
import { ThermalEventReporter, PRODUCER_ID } from './polling/event-reporter.js';
import { PollThreadHost } from './polling/poll-thread-host.js';
import { ThermalTracker } from './polling/tracker.js';
import { ThermalReader } from './reader.js';
import { createHandle, lastWritten, SNAPSHOT_BYTES, type ThermalHandle } from './snapshot.js';
import { unavailableState } from './state.js';
import { StateWriter, type StateOutlets } from './state-writer.js';

const RUNNING = Symbol.for('flight-companion.thermal-publisher');
/** On the global object, so that two installed copies of this package still make one publisher. */
const registry = globalThis as { [RUNNING]?: unknown };

/** Where a {@link ThermalStatePublisher} reads the board, and where it sends what it finds. */
export interface ThermalPublisherOptions {
  config?: Partial<ThermalConfig> | undefined;
  /**
   * An `FdrClient`, to record samples and changes in the flight data recorder (FDR). They are recorded under
   * the producer id `c7_inference.thermal`, so your client needs another.
   */
  fdr?: RecordSinkFactory | undefined;
  /** An existing folder in which to share the state with other processes, for {@link ThermalReader.open}. */
  runtimeDir?: string | undefined;
  /**
   * An empty file, open for reading and writing, in which to share the state with a child process that is given
   * the descriptor, for {@link ThermalReader.fromFd}. A memfd needs no space in any folder.
   */
  stateFd?: number | undefined;
  /** Default: JSON lines on standard output. */
  logger?: Logger | undefined;
  clock?: Clock | undefined;
  /** A source of your own, which is opened on the polling thread. It takes the place of `thermal_source`. */
  source?: ModuleRef<ThermalSource> | undefined;
  /** Called once a replay has published its last reading. */
  onReplayEnd?: (() => void) | undefined;
  /**
   * Called with the reason when the polling thread has failed, is given up, or runs again. The publisher
   * ignores the config's `critical`: act on it here.
   */
  onThreadChange?: ((state: 'restarting' | 'given_up' | 'running', reason: string) => void) | undefined;
}

/**
 * Polls the board on a thread of its own, and shares its thermal state with every thread. Only one can run in
 * a process.
 */
export class ThermalStatePublisher {
  /** Send this to other threads, for their {@link ThermalReader}. It stays valid across stops and starts. */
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
  #isThreadDown = false;
  /** Starts and stops happen one at a time, in the order in which they were asked for. */
  #lifecycle: Promise<unknown> = Promise.resolve();

  /**
   * Checks the config. Nothing is read until {@link ThermalStatePublisher.start}.
   *
   * @throws `invalid_config` if a setting is unknown or out of range.
   */
  constructor(options: ThermalPublisherOptions = {}) {
    const config = resolveConfig(ThermalConfig, options.config, 'The thermal config');
    this.#options = options;
    this.#config = { ...config, sysfs_root: resolve(config.sysfs_root) };
    this.#clock = options.clock ?? systemClock;
    this.#logger = (options.logger ?? createLogger({ component: PRODUCER_ID })).child(PRODUCER_ID);
    this.#reader = new ThermalReader(this.handle, this.#clock);
    const { runtimeDir, stateFd } = options;
    if (stateFd !== undefined) ftruncateSync(stateFd, SNAPSHOT_BYTES);
    this.#outlets = { handle: this.handle, runtimeDir: runtimeDir && resolve(runtimeDir), stateFd };
  }

  /** The name of the source in use, such as `sysfs`. It is undefined while the publisher is not running. */
  get source(): string | undefined {
    return this.#source;
  }

  /** Whether `measured_clock_mhz` is the GPU's clock or the CPU's. Null while that is not known. */
  get clockOwner(): 'gpu' | 'cpu' | null {
    return this.#thread?.clockOwner ?? null;
  }

  /** Returns true from a successful `start` until `stop`, even while the polling thread is down. */
  isRunning(): boolean {
    return this.#source !== undefined;
  }

  /**
   * Returns the latest state without waiting. `is_telemetry_available` is false before `start`, after `stop`,
   * and whenever the last reading is too old.
   */
  read(): ThermalState {
    return this.#reader.read();
  }

  /**
   * Chooses a source and begins to poll it. It resolves after the first poll.
   *
   * @throws `telemetry_unavailable`, as a `TelemetryUnavailableError`, if no source works.
   * @throws `already_running` if another publisher runs in this process, or records in the same folder.
   * @throws `runtime_dir_unusable` or `invalid_config` if that folder or a setting cannot be used.
   */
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
      const thread = this.#hostPollThread();
      try {
        const { source, passedOver } = await thread.started;
        this.#thread = thread;
        this.#source = source;
        const kv = { source, poll_hz: this.#config.thermal_poll_hz, passed_over: passedOver };
        this.#logger.info(
          'c7.thermal.started',
          `Reading thermal state from ${source}.${passedOver.length > 0 ? ` Passed over: ${passedOver.map((each) => each.source).join(', ')}.` : ''}`,
          kv,
        );
      } catch (error) {
        await thread.stop();
        registry[RUNNING] = undefined;
        throw error;
      }
    });
  }

  /** Ends the polling within 3 s, even if the source hangs. The publisher can then be started again. */
  stop(): Promise<void> {
    return this.#inTurn(async () => {
      if (!this.isRunning()) return;
      const thread = this.#thread;
      this.#source = undefined;
      this.#thread = undefined;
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

  #hostPollThread(): PollThreadHost {
    const { source: custom, onReplayEnd } = this.#options;
    const shared = { custom, sink: this.#sink, clock: this.#clock.ref, outlets: this.#outlets };
    // The source never changes in flight.
    const chosen = () => (custom ? 'auto' : (this.#source as ThermalConfig['thermal_source']));
    return new PollThreadHost(this.#config.stable_after_s, {
      data: (isRestart) => ({
        ...shared,
        config: isRestart ? { ...this.#config, thermal_source: chosen() } : this.#config,
        isRestart,
      }),
      logger: this.#logger,
      onReplayEnd: () => onReplayEnd?.(),
      onDeath: (reason) => this.#onDeath(reason),
      onChange: (status) => this.#onThreadChange(status),
    });
  }

  /** Records the loss in the dead thread's name, which is free again. */
  async #onDeath(reason: string): Promise<void> {
    if (!this.isRunning()) return;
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
  }

  #onThreadChange({ state, reason, restarts }: SupervisedStatus): void {
    const { onThreadChange } = this.#options;
    const wasDown = this.#isThreadDown;
    this.#isThreadDown = state !== 'running';
    if (state === 'running' && restarts > 0) onThreadChange?.(state, 'it was restarted');
    if (state === 'restarting' && !wasDown) onThreadChange?.(state, reason ?? '');
    if (state !== 'given_up') return;
    this.#logger.error(
      'c7.thermal.gave_up',
      `The poll thread is given up: ${reason ?? ''}. Fix its source, and restart.`,
    );
    onThreadChange?.(state, reason ?? '');
  }
}
