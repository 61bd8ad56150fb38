import { errorMessage, type Logger } from '@flight-companion/contracts';
import { awakeClock, withTimeout } from '@flight-companion/runtime';

/** The 10 s that a shutdown may take, unless a part has asked for more. Each part's own limit stands in `PARTS`. */
export const SHUTDOWN = {
  /** This and the next two count from the request to stop. A recorder that has not yet started is given up here. */
  recorderStartedMs: 4000,
  partsStoppedMs: 7000,
  sealedMs: 9000,
  /** After a trip the disk is most likely hung, so the seal gets only this long, and the recorder finishes alone. */
  sealAfterTripMs: 2000,
  flushStdoutMs: 500,
  flushStderrMs: 250,
};

interface Step {
  readonly name: string;
  readonly limitMs: number;
  readonly extraMs: number;
  readonly stop: () => unknown;
}

/** Stops what was started, in reverse. A step that fails or hangs does not keep the later ones from running. */
export class ShutdownSequence {
  /** Some step did not finish, so an ordinary exit could hang. */
  hasStuckStep = false;
  /** The extra time that the steps have used, and any in which the process was paused. Every later deadline moves by it. */
  extendedByMs = 0;
  readonly #groups = new Map<unknown, Step[]>();
  readonly #logger: Logger;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  /** `stop` resolves to false if it had to leave a thread behind. Steps of one `group` run side by side. */
  add(name: string, limitMs: number, stop: () => unknown, group: unknown = name, extraMs = 0): void {
    this.#groups.set(group, [...(this.#groups.get(group) ?? []), { name, limitMs, extraMs, stop }]);
  }

  /** Each step is waited for until its own limit, or `deadlineMs` on `performance.now()` if that is sooner. */
  async run(deadlineMs: number): Promise<void> {
    for (const steps of [...this.#groups.values()].reverse()) {
      const startMs = performance.now();
      const awakeStartNs = awakeClock.monotonicNs();
      await Promise.all(steps.map((step) => this.#runStep(step, deadlineMs + this.extendedByMs)));
      const awakeMs = (awakeClock.monotonicNs() - awakeStartNs) / 1e6;
      const stillMs = Math.max(0, performance.now() - startMs - awakeMs);
      this.extendedByMs += stillMs + Math.min(awakeMs, Math.max(...steps.map(({ extraMs }) => extraMs)));
    }
  }

  async #runStep({ name, limitMs, extraMs, stop }: Step, deadlineMs: number): Promise<void> {
    const waitMs = Math.max(0, Math.min(limitMs, deadlineMs - performance.now())) + extraMs;
    try {
      const result = await withTimeout(waitMs, stop(), () => LATE);
      if (result === false || result === LATE) this.hasStuckStep = true;
      if (result === LATE)
        this.#logger.warn('companion.stop_timed_out', `${name} did not stop in time, and is left behind.`, {
          step: name,
        });
    } catch (error) {
      this.#logger.error('companion.stop_failed', `${name} failed to stop: ${errorMessage(error)}`, {
        step: name,
        error,
      });
    }
  }
}

const LATE = Symbol('late');
