import type { Clock } from '@flight-companion/contracts';

/** How long housekeeping may keep the recorder from its rings, give or take one step. */
const SLICE_NS = 4e6;

/** Long jobs, written as generators that yield between short steps. They take turns, a slice at a time. */
export class Housekeeping {
  readonly #clock: Pick<Clock, 'monotonicNs'>;
  readonly #running = new Map<string, Iterator<unknown>>();

  constructor(clock: Pick<Clock, 'monotonicNs'>) {
    this.#clock = clock;
  }

  /** Does nothing while one of that name is running. */
  start(name: string, steps: () => Iterator<unknown>): void {
    if (!this.#running.has(name)) this.#running.set(name, steps());
  }

  /** Returns true when there is more to do. */
  runSlice(): boolean {
    const endNs = this.#clock.monotonicNs() + SLICE_NS;
    for (const [name, steps] of this.#running) {
      this.#running.delete(name);
      try {
        // Put back at the end, where this loop meets it again.
        if (!steps.next().done) this.#running.set(name, steps);
      } catch {
        // A disk that cannot even be listed fails the next write too, which is reported. The job is started again.
      }
      if (this.#clock.monotonicNs() >= endNs) break;
    }
    return this.#running.size > 0;
  }
}
