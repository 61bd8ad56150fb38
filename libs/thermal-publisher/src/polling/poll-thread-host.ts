import {
  CompanionError,
  errorMessage,
  TelemetryUnavailableError,
  type Logger,
} from '@flight-companion/contracts';
import { bridgeLogger } from '@flight-companion/logging';
import { ThreadHost } from '@flight-companion/runtime';
import type { PollThreadData, PollThreadEvent } from './poll-thread.js';

const START_TIMEOUT_MS = 45_000;
const STOP_TIMEOUT_MS = 1500;
const WATCH_PERIOD_MS = 2000;
const SILENT_PERIODS = 3;

type Started = Extract<PollThreadEvent, { type: 'started' }>;

export interface PollThreadHooks {
  readonly logger: Logger;
  readonly onReplayEnd: () => void;
  /** The thread's event loop has not turned for several seconds. It is being terminated. */
  readonly onStuck: () => void;
}

/** One poll thread, from its start to its exit. */
export class PollThreadHost {
  /** Resolves with why the thread ended. */
  readonly exited: Promise<string>;
  readonly #thread: ThreadHost<'stop', PollThreadEvent>;
  readonly #hooks: PollThreadHooks;
  readonly #beats = new Int32Array(new SharedArrayBuffer(4));
  #exitReason = 'it exited';

  constructor(data: Omit<PollThreadData, 'logger' | 'heartbeat'>, hooks: PollThreadHooks) {
    this.#hooks = hooks;
    this.#thread = new ThreadHost({
      name: 'thermal',
      entry: new URL('../../dist/polling/poll-thread.js', import.meta.url),
      data: { ...data, heartbeat: this.#beats.buffer } satisfies Omit<PollThreadData, 'logger'>,
      heapLimits: { maxYoungGenerationSizeMb: 4 },
      log: bridgeLogger(hooks.logger),
      onMessage: (event) => event.type === 'replay_ended' && hooks.onReplayEnd(),
      onError: (error) => (this.#exitReason = errorMessage(error)),
    });
    this.exited = this.#thread.exited.then(() => this.#exitReason);
  }

  /** Resolves after the first poll. */
  async started(): Promise<Started> {
    const start = await this.#thread.started(START_TIMEOUT_MS);
    if (start === 'timed_out') throw new Error(`it did not answer within ${START_TIMEOUT_MS / 1000} s`);
    if (start === 'exited')
      throw new TelemetryUnavailableError([{ source: 'the poll thread', reason: this.#exitReason }]);
    if (start.type !== 'started') throw errorOf(start);
    // The publisher alone does not keep a process alive.
    this.#thread.unref();
    const watch = watchBeats(this.#beats, () => {
      this.#exitReason = 'it was stuck';
      this.#hooks.onStuck();
      void this.#thread.abandon();
    });
    void this.exited.then(() => clearInterval(watch));
    return start;
  }

  /** Resolves to false if the thread is stuck in a native call, and is left behind. */
  async stop(): Promise<boolean> {
    this.#thread.send('stop');
    return (await this.#thread.stop(STOP_TIMEOUT_MS)) || this.#thread.abandon(STOP_TIMEOUT_MS);
  }
}

function watchBeats(beats: Int32Array, onSilence: () => void): NodeJS.Timeout {
  let last = -1;
  let silent = 0;
  return setInterval(() => {
    const beat = Atomics.load(beats, 0);
    silent = beat === last ? silent + 1 : 0;
    last = beat;
    if (silent === SILENT_PERIODS) onSilence();
  }, WATCH_PERIOD_MS).unref();
}

function errorOf(event: Exclude<PollThreadEvent, Started>): Error {
  if (event.type === 'replay_ended') return new Error('the replay ended before its first poll');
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
