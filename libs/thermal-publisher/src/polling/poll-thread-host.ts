import {
  CompanionError,
  errorMessage,
  TelemetryUnavailableError,
  type Logger,
} from '@flight-companion/contracts';
import { bridgeLogger } from '@flight-companion/logging';
import { createPulse, ThreadHost, watchPulse } from '@flight-companion/runtime';
import type { ClockOwner } from '../clock-owner.js';
import type { PollThreadData, PollThreadEvent } from './poll-thread.js';

const START_TIMEOUT_MS = 45_000;
const STOP_TIMEOUT_MS = 1500;
const STUCK_MS = 6000;

type Started = Extract<PollThreadEvent, { type: 'started' }>;

export interface PollThreadHooks {
  readonly logger: Logger;
  readonly onReplayEnd: () => void;
  /** The thread's event loop has not turned for several seconds. It is being terminated. */
  readonly onStuck: () => void;
  /** It is inside a native call, and cannot be terminated. No other thread may take its place. */
  readonly onUnkillable: () => void;
}

/** One poll thread, from its start to its exit. */
export class PollThreadHost {
  /** Resolves with why the thread ended. */
  readonly exited: Promise<string>;
  clockOwner: ClockOwner | null = null;
  readonly #thread: ThreadHost<'stop', PollThreadEvent>;
  readonly #hooks: PollThreadHooks;
  readonly #pulse = createPulse(STUCK_MS);
  #exitReason = 'it exited';
  #startedMs = Infinity;
  #hangMs = 0;

  constructor(data: Omit<PollThreadData, 'logger' | 'pulse'>, hooks: PollThreadHooks) {
    this.#hooks = hooks;
    this.#thread = new ThreadHost({
      name: 'thermal',
      entry: new URL(import.meta.resolve('#package/dist/polling/poll-thread.js')),
      data: { ...data, pulse: this.#pulse } satisfies Omit<PollThreadData, 'logger'>,
      heapLimits: { maxYoungGenerationSizeMb: 4 },
      log: bridgeLogger(hooks.logger),
      onMessage: (event) => {
        if (event.type === 'replay_ended') hooks.onReplayEnd();
        if (event.type === 'clock_owner') this.clockOwner = event.owner;
        if (event.type === 'failed') this.#exitReason = event.message;
      },
      onError: (error) => {
        this.#exitReason = errorMessage(error);
      },
    });
    this.exited = this.#thread.exited.then(() => this.#exitReason);
  }

  /** From its first poll, without the time for which it was stuck. */
  get ranForMs(): number {
    return performance.now() - this.#startedMs - this.#hangMs;
  }

  /** Resolves after the first poll. */
  async started(): Promise<Started> {
    const start = await this.#thread.started(START_TIMEOUT_MS);
    if (start === 'timed_out') throw new Error(`it did not answer within ${START_TIMEOUT_MS / 1000} s`);
    if (start === 'exited')
      throw new TelemetryUnavailableError([{ source: 'the poll thread', reason: this.#exitReason }]);
    if (start.type !== 'started') throw errorOf(start);
    this.#startedMs = performance.now();
    this.clockOwner ??= start.owner;
    // The publisher alone does not keep a process alive.
    this.#thread.unref();
    const endWatch = watchPulse(this.#pulse, () => {
      this.#hangMs = STUCK_MS;
      this.#exitReason = 'it was stuck';
      this.#hooks.onStuck();
      void this.#thread.abandon(STOP_TIMEOUT_MS).then((isGone) => isGone || this.#hooks.onUnkillable());
    });
    void this.exited.then(endWatch);
    return start;
  }

  /** Resolves to false if the thread is stuck in a native call, and is left behind. */
  async stop(): Promise<boolean> {
    this.#thread.send('stop');
    return (await this.#thread.stop(STOP_TIMEOUT_MS)) || this.#thread.abandon(STOP_TIMEOUT_MS);
  }
}

function errorOf(event: Exclude<PollThreadEvent, Started>): Error {
  if (event.type === 'replay_ended' || event.type === 'clock_owner')
    return new Error(`the poll thread said ${event.type} before its first poll`);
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
