import {
  leanNodeCommand,
  ProcessHost,
  superviseHelper,
  withTimeout,
  type Fault,
  type Supervisor,
} from '@flight-companion/runtime';
import type { Capture, HelperSettings, Order, SentReport } from './helper/protocol.js';

const SCRIPT = new URL(import.meta.resolve('#package/dist/helper/main.cjs'));
const STOP_MS = 400;
/** More than there are sensors, so that the log is still read when all of them hang. */
const POOL_THREADS = '48';

export interface HelperHooks {
  /** Asked at each start of a helper, as are its first orders. */
  readonly settings: () => HelperSettings;
  readonly firstOrders?: () => Order[];
  readonly onReport: (report: SentReport) => void;
  readonly onFault: (fault: Fault) => void;
}

/** Keeps a helper running. Only a sample counts as a sign of its life. */
export class HelperHost {
  readonly #supervisor: Supervisor<ProcessHost>;
  #onStopped: ((capture: Capture) => void) | undefined;

  constructor(kernelLogFd: number | undefined, { settings, firstOrders, onReport, onFault }: HelperHooks) {
    this.#supervisor = superviseHelper('vitals', {
      launch: (watch) => {
        const helper = new ProcessHost({
          // Code that runs once a second gains nothing from the optimiser either.
          command: leanNodeCommand(SCRIPT, JSON.stringify(settings())).toSpliced(1, 0, '--no-opt'),
          env: { NODE_OPTIONS: '', UV_THREADPOOL_SIZE: POOL_THREADS, MALLOC_ARENA_MAX: '1' },
          sharedFds: kernelLogFd === undefined ? [] : [kernelLogFd],
          watch,
          onLine: (line) => {
            // The helper is this package's own script.
            const report = JSON.parse(line) as SentReport;
            if (report.type === 'sample') watch.heard();
            onReport(report);
            if (report.type === 'stopped') this.#onStopped?.(report.capture);
          },
        });
        for (const order of firstOrders?.() ?? []) helper.writeLine(JSON.stringify(order));
        return helper;
      },
      onFault,
    });
  }

  /** Returns false while the helper is down. */
  send(order: Order): boolean {
    const helper = this.#supervisor.current;
    helper?.writeLine(JSON.stringify(order));
    return helper?.isAlive === true;
  }

  /** It first reports what it has held back. Takes at most 600 ms. */
  async stop(): Promise<Capture | undefined> {
    const stopped = new Promise<Capture>((done) => {
      this.#onStopped = done;
    });
    const isAsked = this.send({ type: 'stop' });
    const helper = this.#supervisor.close();
    const capture = isAsked ? await withTimeout(STOP_MS, stopped, () => undefined) : undefined;
    await helper?.kill();
    return capture;
  }
}
