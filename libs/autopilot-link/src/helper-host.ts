import { afterAwake, Backoff, HelperProcess, leanNodeCommand } from '@flight-companion/runtime';
import type { HelperSettings, Obstacle, Order, Report } from './helper/protocol.js';
import type { ComputerHealth } from './pilot/health.js';
import { LOST_AFTER_MS } from './vehicle/vehicle.js';

const SCRIPT = new URL('../dist/helper.cjs', import.meta.url);
const HEALTH_MS = 1000;
const START_MS = 30_000;
const STOP_MS = 300;
const RESTART_RULES = { firstMs: 250, maxMs: 5000, stableAfterMs: 60_000 };
/** A helper that is stuck in the kernel outlives SIGKILL. With this many, no other is started until one has gone. */
const MAX_STUCK = 3;

export interface HelperHooks {
  /** Asked at each start of a helper. */
  readonly settings: () => HelperSettings;
  readonly health: () => ComputerHealth;
  readonly onReport: (report: Report) => void;
  readonly onFault: (obstacle: Obstacle) => void;
}

/** Keeps a helper running, and gives it the health once a second. One that stops answering is replaced. */
export class HelperHost {
  readonly #hooks: HelperHooks;
  readonly #backoff = new Backoff(RESTART_RULES);
  #process: HelperProcess | undefined;
  #earlier: HelperProcess[] = [];
  #timer: NodeJS.Timeout | undefined;
  #cancelWatch: () => void = () => undefined;

  constructor(hooks: HelperHooks) {
    this.#hooks = hooks;
    this.#spawn();
  }

  /** It first reports what it has held back. Takes at most 500 ms. */
  async stop(): Promise<void> {
    const helper = this.#process;
    this.#sendHealth(true);
    this.#process = undefined;
    this.#disarm();
    await helper?.stop(STOP_MS);
  }

  #spawn(): void {
    this.#earlier = this.#earlier.filter((helper) => helper.isAlive);
    if (this.#earlier.length >= MAX_STUCK)
      return void (this.#timer = setTimeout(() => this.#spawn(), RESTART_RULES.maxMs));
    const startedMs = performance.now();
    let [isUp, hasHung] = [false, false];
    const watch = (limitMs: number) => {
      this.#cancelWatch();
      this.#cancelWatch = afterAwake(limitMs, () => {
        hasHung = isUp;
        helper.fail(`it did not answer for ${limitMs / 1000} s`);
      });
    };
    const helper: HelperProcess = (this.#process = new HelperProcess({
      command: leanNodeCommand(SCRIPT, JSON.stringify(this.#hooks.settings())),
      env: { NODE_OPTIONS: '', MALLOC_ARENA_MAX: '1' },
      onLine: (line) => {
        // The helper is this package's own script.
        const report = JSON.parse(line) as Report;
        if (this.#process === helper && (!isUp || report.link)) watch(HEALTH_MS + LOST_AFTER_MS);
        if (this.#process === helper && !isUp) this.#startSendingHealth();
        isUp = true;
        this.#hooks.onReport(report);
      },
      onFault: ({ message }) => {
        this.#disarm();
        this.#process = undefined;
        this.#earlier.push(helper);
        this.#timer = setTimeout(() => this.#spawn(), this.#backoff.next(performance.now() - startedMs));
        this.#hooks.onFault({ code: hasHung ? 'port_hung' : 'helper_failed', detail: message });
      },
    }));
    watch(START_MS);
  }

  #startSendingHealth(): void {
    this.#timer = setInterval(() => this.#sendHealth(false), HEALTH_MS);
    this.#sendHealth(false);
  }

  #sendHealth(isLast: boolean): void {
    this.#process?.writeLine(JSON.stringify({ health: this.#hooks.health(), isLast } satisfies Order));
  }

  #disarm(): void {
    clearTimeout(this.#timer);
    this.#cancelWatch();
  }
}
