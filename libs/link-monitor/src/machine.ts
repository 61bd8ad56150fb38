import type { LinkConfig, LinkMode } from '@flight-companion/contracts';

const MAX_TRANSITIONS = 3;

type Timings = Pick<LinkConfig, 'offline_after_s' | 'online_after_s' | 'flap_window_s'>;

/** Decides the mode from each round's results and the time. */
export class LinkMachine {
  mode: LinkMode = 'unknown';
  readonly #timings: Timings;
  #allPassingSinceNs: number | undefined;
  #manyFailingSinceNs: number | undefined;
  #fewFailingSinceNs: number | undefined;
  /** The latest transitions' times. Leaving `unknown` is not one. */
  #transitionsNs: number[] = [];

  constructor(timings: Timings) {
    this.#timings = timings;
  }

  onRound(results: readonly boolean[], nowNs: number): LinkMode {
    const failures = results.filter((hasPassed) => !hasPassed).length;
    this.#allPassingSinceNs = failures === 0 ? (this.#allPassingSinceNs ?? nowNs) : undefined;
    const areManyFailing = failures >= Math.min(2, results.length);
    this.#manyFailingSinceNs = areManyFailing ? (this.#manyFailingSinceNs ?? nowNs) : undefined;
    this.#fewFailingSinceNs = areManyFailing ? undefined : (this.#fewFailingSinceNs ?? nowNs);
    const next = this.#next(failures, nowNs);
    if (next !== this.mode && this.mode !== 'unknown')
      this.#transitionsNs = [...this.#transitionsNs.slice(-MAX_TRANSITIONS), nowNs];
    this.mode = next;
    return next;
  }

  #next(failures: number, nowNs: number): LinkMode {
    const { offline_after_s, online_after_s, flap_window_s } = this.#timings;
    const hasLasted = (sinceNs: number | undefined, seconds: number) =>
      sinceNs !== undefined && nowNs - sinceNs >= seconds * 1e9;
    if (hasLasted(this.#manyFailingSinceNs, offline_after_s)) return 'offline';
    if (failures > 0 && this.mode !== 'offline') return 'degraded';
    if (this.mode === 'unknown') return 'online';
    // Only a change to a better mode is ever delayed.
    const isFlapping =
      this.#transitionsNs.filter((atNs) => !hasLasted(atNs, flap_window_s)).length > MAX_TRANSITIONS;
    if (isFlapping) return this.mode;
    if (hasLasted(this.#allPassingSinceNs, online_after_s)) return 'online';
    return this.mode === 'offline' && hasLasted(this.#fewFailingSinceNs, online_after_s)
      ? 'degraded'
      : this.mode;
  }
}
