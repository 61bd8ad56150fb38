import { CompanionError, TelemetryUnavailableError, type Logger } from '@flight-companion/contracts';
import { bridgeLogger } from '@flight-companion/logging';
import {
  AwakeClock,
  superviseHelper,
  ThreadHost,
  type Fault,
  type SupervisedStatus,
  type Supervisor,
  type Watch,
} from '@flight-companion/runtime';
import type { ClockOwner } from '../clock-owner.js';
import type { PollThreadData, PollThreadEvent } from './poll-thread.js';

const STOP_TIMEOUT_MS = 1500;
/** A user's source runs there, so it can be given up. */
const LIMITS = { maxRestarts: 5, maxWaitMs: 30_000 };

type Started = Extract<PollThreadEvent, { type: 'started' }>;

export interface PollThreadHooks {
  readonly data: (isRestart: boolean) => Omit<PollThreadData, 'logger'>;
  readonly logger: Logger;
  readonly onReplayEnd: () => void;
  /** A thread that was polling has died, and no other has started yet. */
  readonly onDeath: (reason: string) => Promise<void>;
  /** From the first poll on. */
  readonly onChange: (status: SupervisedStatus) => void;
}

/** Keeps a poll thread running, once a first one has started. */
export class PollThreadHost {
  /** Resolves after the first poll. */
  readonly started: Promise<Started>;
  clockOwner: ClockOwner | null = null;
  readonly #hooks: PollThreadHooks;
  readonly #supervisor: Supervisor<ThreadHost<'stop', PollThreadEvent>>;
  #first: { done: (started: Started) => void; fail: (error: unknown) => void } | undefined;
  /** Of the latest thread, if it has failed while it was polling. */
  #deathReason: string | undefined;

  constructor(stableAfterS: number, hooks: PollThreadHooks) {
    this.#hooks = hooks;
    this.started = new Promise((done, fail) => {
      this.#first = { done, fail };
    });
    this.#supervisor = superviseHelper(
      'thermal',
      {
        launch: (watch, isRestart) => this.#launch(watch, isRestart),
        onFault: (fault) => this.#onFault(fault),
        onChange: (status) => this.#first ?? hooks.onChange(status),
        // The publisher alone does not keep a process alive.
        timers: AwakeClock.unreferenced(),
      },
      { ...LIMITS, stableAfterMs: stableAfterS * 1000 },
    );
  }

  /** Resolves to false if a thread is stuck in a native call, and is left behind. */
  async stop(): Promise<boolean> {
    const thread = this.#supervisor.close();
    if (!thread) return this.#supervisor.leftoversEnd(STOP_TIMEOUT_MS);
    thread.send('stop');
    return (await thread.stop(STOP_TIMEOUT_MS)) || thread.kill(STOP_TIMEOUT_MS);
  }

  #launch(watch: Watch, isRestart: boolean): ThreadHost<'stop', PollThreadEvent> {
    const { data, logger, onReplayEnd, onDeath } = this.#hooks;
    this.#deathReason = undefined;
    const thread: ThreadHost<'stop', PollThreadEvent> = new ThreadHost({
      name: 'thermal',
      entry: new URL(import.meta.resolve('#package/dist/polling/poll-thread.js')),
      data: data(isRestart),
      heapLimits: { maxYoungGenerationSizeMb: 4 },
      log: bridgeLogger(logger),
      watch,
      onMessage: (event) => {
        switch (event.type) {
          case 'started':
            thread.unref();
            this.clockOwner ??= event.owner;
            this.#first?.done(event);
            this.#first = undefined;
            return;
          case 'clock_owner':
            this.clockOwner = event.owner;
            return;
          case 'replay_ended':
            return onReplayEnd();
          case 'no_source':
          case 'failed': {
            const error = errorOf(event);
            return watch.fail({ how: error.message, error });
          }
        }
      },
      cleanUp: async () => (this.#deathReason === undefined ? undefined : onDeath(this.#deathReason)),
    });
    return thread;
  }

  #onFault({ how, error, missed }: Fault): void {
    if (this.#first) {
      this.#supervisor.close();
      const unavailable = new TelemetryUnavailableError([{ source: 'the poll thread', reason: how }]);
      return this.#first.fail(error instanceof CompanionError ? error : unavailable);
    }
    const wasPolling = this.#supervisor.status.state === 'running';
    if (wasPolling) this.#deathReason = how;
    // Any other loss is reported once its thread has gone, which a stuck one may never do.
    if (wasPolling && !missed) return;
    const cause = wasPolling ? 'the poll thread is stuck in its source.' : how;
    this.#hooks.logger.warn('c7.thermal.unavailable', `Thermal telemetry is unavailable: ${cause}`);
  }
}

function errorOf(event: Extract<PollThreadEvent, { type: 'no_source' | 'failed' }>): Error {
  if (event.type === 'no_source') return new TelemetryUnavailableError(event.attempts);
  if (event.code === 'producer_in_use') {
    return new CompanionError(
      'already_running',
      `Another thermal publisher records here. Share its handle instead. ${event.message}`,
    );
  }
  return new CompanionError(
    event.code === 'runtime_dir_unusable' ? event.code : 'invalid_config',
    event.message,
  );
}
