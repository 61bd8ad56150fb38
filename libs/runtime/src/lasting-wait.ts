/** An ordinary start has waits that are shorter. */
const WARN_AFTER_MS = 3000;

/** What something is waiting for. A wait that lasts is reported, once for each thing that is waited for. */
export class LastingWait {
  readonly #onLasting: (what: string) => void;
  #what: string | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(onLasting: (what: string) => void) {
    this.#onLasting = onLasting;
  }

  get what(): string | undefined {
    return this.#what;
  }

  /** Undefined ends the wait. */
  set what(what: string | undefined) {
    if (what === this.#what) return;
    this.#what = what;
    clearTimeout(this.#timer);
    if (what !== undefined) this.#timer = setTimeout(this.#onLasting, WARN_AFTER_MS, what).unref();
  }
}
