import { Backoff, HelperProcess, leanNodeCommand } from '@flight-companion/runtime';
import type { HelperSettings, Obstacle, Order, Report } from './helper/protocol.js';
import type { ComputerHealth } from './pilot/health.js';

const SCRIPT = new URL(import.meta.resolve('#package/dist/helper/main.cjs'));
const HEALTH_MS = 1000;
/** From then on the health goes out with any report, which saves a wake-up. */
const EARLY_HEALTH_MS = 900;
/** The limits count ticks of the timer that sends the health, so a pause of this process uses up only one. */
const MAX_SILENT_TURNS = { starting: 30, running: 5 };
const STOP_MS = 600;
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
  /** For the health while there is a helper, and else for the next start. */
  #timer: NodeJS.Timeout | undefined;
  #healthMs = -Infinity;

  constructor(hooks: HelperHooks) {
    this.#hooks = hooks;
    this.#spawn();
  }

  /** It first reports what it has held back. Takes at most 800 ms. */
  async stop(): Promise<void> {
    const helper = this.#process;
    this.#sendHealth(true);
    this.#process = undefined;
    clearTimeout(this.#timer);
    await helper?.stop(STOP_MS);
  }

  #spawn(): void {
    this.#earlier = this.#earlier.filter((helper) => helper.isAlive);
    if (this.#earlier.length >= MAX_STUCK) return this.#spawnAfter(RESTART_RULES.maxMs);
    const startedMs = performance.now();
    let phase: keyof typeof MAX_SILENT_TURNS = 'starting';
    let silentTurns = 0;
    const helper: HelperProcess = new HelperProcess({
      command: leanNodeCommand(SCRIPT, JSON.stringify(this.#hooks.settings())),
      env: { NODE_OPTIONS: '', MALLOC_ARENA_MAX: '1' },
      onLine: (line) => {
        if (this.#process === helper && performance.now() - this.#healthMs >= EARLY_HEALTH_MS) {
          this.#timer?.refresh();
          this.#sendHealth(false);
        }
        phase = 'running';
        silentTurns = 0;
        // The helper is this package's own script.
        this.#hooks.onReport(JSON.parse(line) as Report);
      },
      onFault: ({ message }) => {
        const hasHung = phase === 'running' && silentTurns >= MAX_SILENT_TURNS.running;
        this.#process = undefined;
        this.#spawnAfter(this.#backoff.next(performance.now() - startedMs));
        this.#hooks.onFault({ code: hasHung ? 'port_hung' : 'helper_failed', detail: message });
      },
    });
    this.#process = helper;
    this.#earlier.push(helper);
    this.#timer = setInterval(() => {
      silentTurns++;
      if (silentTurns < MAX_SILENT_TURNS[phase]) this.#sendHealth(false);
      else helper.fail(`it did not answer for ${silentTurns} s`);
    }, HEALTH_MS);
  }

  #spawnAfter(delayMs: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#spawn(), delayMs);
  }

  #sendHealth(isLast: boolean): void {
    this.#healthMs = performance.now();
    this.#process?.writeLine(JSON.stringify({ health: this.#hooks.health(), isLast } satisfies Order));
  }
}
