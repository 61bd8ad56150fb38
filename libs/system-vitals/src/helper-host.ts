import {
  afterAwake,
  HelperProcess,
  leanNodeCommand,
  withTimeout,
  type HelperFault,
} from '@flight-companion/runtime';
import type { Capture, HelperSettings, Order, SentReport } from './helper/protocol.js';

const SCRIPT = new URL(import.meta.resolve('#package/dist/helper/main.cjs'));
const SILENCE_MS = 15_000;
const STOP_MS = 400;
/** More than there are sensors, so that the log is still read when all of them hang. */
const POOL_THREADS = '48';

export interface HelperHooks {
  readonly onReport: (report: SentReport) => void;
  readonly onFault: (fault: HelperFault) => void;
}

/** One helper process, from its start to its end. One that stops sampling is killed as faulty. */
export class HelperHost {
  readonly #process: HelperProcess;
  #cancelWatch: () => void = () => undefined;
  #onStopped: ((capture: Capture) => void) | undefined;

  constructor(settings: HelperSettings, kernelLogFd: number | undefined, { onReport, onFault }: HelperHooks) {
    this.#process = new HelperProcess({
      // Code that runs once a second gains nothing from the optimiser either.
      command: leanNodeCommand(SCRIPT, JSON.stringify(settings)).toSpliced(1, 0, '--no-opt'),
      env: { NODE_OPTIONS: '', UV_THREADPOOL_SIZE: POOL_THREADS, MALLOC_ARENA_MAX: '1' },
      sharedFd: kernelLogFd,
      onLine: (line) => {
        // The helper is this package's own script.
        const report = JSON.parse(line) as SentReport;
        if (report.type === 'sample') this.#watch();
        onReport(report);
        if (report.type === 'stopped') this.#onStopped?.(report.capture);
      },
      onFault: (fault) => {
        this.#cancelWatch();
        onFault(fault);
      },
    });
    this.#watch();
  }

  send(order: Order): void {
    this.#process.writeLine(JSON.stringify(order));
  }

  /** It first reports what it has held back. Takes at most 600 ms. */
  async stop(): Promise<Capture | undefined> {
    const stopped = new Promise<Capture>((done) => {
      this.#onStopped = done;
    });
    this.send({ type: 'stop' });
    const capture = this.#process.isAlive ? await withTimeout(STOP_MS, stopped, () => undefined) : undefined;
    await this.#process.stop();
    this.#cancelWatch();
    return capture;
  }

  #watch(): void {
    this.#cancelWatch();
    this.#cancelWatch = afterAwake(SILENCE_MS, () =>
      this.#process.fail(`it gave no sample for ${SILENCE_MS / 1000} s`),
    );
  }
}
