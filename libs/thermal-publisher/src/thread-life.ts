import { Worker } from 'node:worker_threads';
import {
  CompanionError,
  errorMessage,
  TelemetryUnavailableError,
  type Logger,
} from '@flight-companion/contracts';
import { bridgeLogger } from '@flight-companion/logging';
import type { PollThreadData, PollThreadEvent } from './poll-thread.js';
import { within } from './within.js';

const START_TIMEOUT_MS = 45_000;
const STOP_TIMEOUT_MS = 1500;
const WATCH_PERIOD_MS = 2000;
const SILENT_PERIODS = 3;

type Started = Extract<PollThreadEvent, { type: 'started' }>;

export interface ThreadHooks {
  readonly logger: Logger;
  readonly onReplayEnd: () => void;
  /** The thread's event loop has not turned for several seconds. It is being terminated. */
  readonly onStuck: () => void;
}

/** One poll thread, from its start to its exit. */
export class ThreadLife {
  readonly started: Promise<Started>;
  /** Resolves with why the thread ended. */
  readonly exited: Promise<string>;
  readonly #worker: Worker;

  constructor(data: Omit<PollThreadData, 'logger' | 'heartbeat'>, hooks: ThreadHooks) {
    const bridge = bridgeLogger(hooks.logger);
    const beats = new Int32Array(new SharedArrayBuffer(4));
    const workerData: PollThreadData = { ...data, logger: bridge.handle, heartbeat: beats.buffer };
    const worker = (this.#worker = new Worker(new URL('../dist/poll-thread.js', import.meta.url), {
      name: 'thermal',
      workerData,
      transferList: [bridge.handle.port],
      // The host's own flags, such as --input-type, can make a worker fail.
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    }));

    let reason = 'it exited';
    let watch: NodeJS.Timeout | undefined;
    worker.on('error', (error) => (reason = errorMessage(error)));
    this.exited = new Promise((done) => {
      worker.once('exit', () => {
        clearInterval(watch);
        bridge.close();
        done(reason);
      });
    });
    const answered = new Promise<Started>((done, fail) => {
      worker.on('message', (event: PollThreadEvent) => {
        if (event.type === 'replay_ended') hooks.onReplayEnd();
        else if (event.type === 'started') done(event);
        else fail(errorOf(event));
      });
      void this.exited.then((why) =>
        fail(new TelemetryUnavailableError([{ source: 'the poll thread', reason: why }])),
      );
    });
    this.started = within(START_TIMEOUT_MS, answered).then((event) => {
      // The publisher alone does not keep a process alive.
      worker.unref();
      watch = watchBeats(beats, () => {
        reason = 'it was stuck';
        hooks.onStuck();
        void worker.terminate();
      });
      return event;
    });
  }

  /** Resolves to false if the thread is stuck in a native call, and is left behind. */
  async stop(): Promise<boolean> {
    this.#worker.postMessage('stop');
    const hasExited = () => within(STOP_TIMEOUT_MS, this.exited).then(Boolean, () => false);
    if (await hasExited()) return true;
    void this.#worker.terminate();
    this.#worker.unref();
    return hasExited();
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
