import { errorMessage, type Logger } from '@flight-companion/contracts';

interface Step {
  readonly name: string;
  readonly limitMs: number;
  readonly stop: () => unknown;
}

/** Stops what was started, in reverse. A step that fails or hangs does not keep the later ones from running. */
export class ShutdownSequence {
  /** Some step did not finish, so an ordinary exit could hang. */
  hasStuckStep = false;
  readonly #steps: Step[] = [];
  readonly #logger: Logger;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  /** `stop` resolves to false if it had to leave a thread behind. */
  add(name: string, limitMs: number, stop: () => unknown): void {
    this.#steps.push({ name, limitMs, stop });
  }

  /** Each step is waited for until its own limit, or `deadlineMs` on `performance.now()` if that is sooner. */
  async run(deadlineMs: number): Promise<void> {
    for (const { name, limitMs, stop } of this.#steps.splice(0).reverse()) {
      const waitMs = Math.max(0, Math.min(limitMs, deadlineMs - performance.now()));
      let timer: NodeJS.Timeout | undefined;
      try {
        const late = new Promise((done) => (timer = setTimeout(done, waitMs, LATE)));
        const result = await Promise.race([stop(), late]);
        if (result === false) this.hasStuckStep = true;
        if (result !== LATE) continue;
        this.hasStuckStep = true;
        this.#logger.warn('companion.stop_timed_out', `${name} did not stop in time, and is left behind.`, {
          step: name,
        });
      } catch (error) {
        this.#logger.error('companion.stop_failed', `${name} failed to stop: ${errorMessage(error)}`, {
          step: name,
          error,
        });
      } finally {
        clearTimeout(timer);
      }
    }
  }
}

const LATE = Symbol('late');
