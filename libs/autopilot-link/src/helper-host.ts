import { leanNodeCommand, ProcessHost, superviseHelper, type Supervisor } from '@flight-companion/runtime';
import type { HelperSettings, Obstacle, Order, Report } from './helper/protocol.js';
import type { ComputerHealth } from './pilot/health.js';

const SCRIPT = new URL(import.meta.resolve('#package/dist/helper/main.cjs'));
const HEALTH_MS = 1000;
/** From then on the health goes out with any report, which saves a wake-up. */
const EARLY_HEALTH_MS = 900;
const STOP_MS = 600;

export interface HelperHooks {
  /** Asked at each start of a helper. */
  readonly settings: () => HelperSettings;
  readonly health: () => ComputerHealth;
  readonly onReport: (report: Report) => void;
  readonly onFault: (obstacle: Obstacle) => void;
}

/** Keeps a helper running, and gives it the health once a second, which it answers. */
export class HelperHost {
  readonly #hooks: HelperHooks;
  readonly #supervisor: Supervisor<ProcessHost>;
  readonly #timer = setInterval(() => this.#sendHealth(false), HEALTH_MS);
  #healthMs = -Infinity;

  constructor(hooks: HelperHooks) {
    this.#hooks = hooks;
    this.#supervisor = superviseHelper('autopilot', {
      launch: (watch) =>
        new ProcessHost({
          command: leanNodeCommand(SCRIPT, JSON.stringify(hooks.settings())),
          env: { NODE_OPTIONS: '', MALLOC_ARENA_MAX: '1' },
          watch,
          onLine: (line) => {
            watch.heard();
            if (performance.now() - this.#healthMs >= EARLY_HEALTH_MS) this.#sendHealth(false);
            // The helper is this package's own script.
            hooks.onReport(JSON.parse(line) as Report);
          },
        }),
      onFault: ({ missed, message }) =>
        hooks.onFault({ code: missed === 'silence' ? 'port_hung' : 'helper_failed', detail: message }),
    });
  }

  /** It first reports what it has held back. Takes at most 800 ms. */
  async stop(): Promise<void> {
    this.#sendHealth(true);
    clearInterval(this.#timer);
    await this.#supervisor.close()?.stop(STOP_MS);
  }

  #sendHealth(isLast: boolean): void {
    const helper = this.#supervisor.current;
    if (!helper) return;
    this.#timer.refresh();
    this.#healthMs = performance.now();
    helper.writeLine(JSON.stringify({ health: this.#hooks.health(), isLast } satisfies Order));
  }
}
