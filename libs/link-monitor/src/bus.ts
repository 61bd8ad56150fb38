import {
  errorMessage,
  type Capability,
  type LinkState,
  type LinkView,
  type Logger,
} from '@flight-companion/contracts';

export const PEER_PRUNE_S = { usual: 90, offline: 30 } as const;

const UNKNOWN: LinkState = Object.freeze({
  mode: 'unknown',
  since: null,
  last_probe: null,
  probe_results: {},
  transitions: 0,
  peer_prune_after_s: PEER_PRUNE_S.usual,
  clock_offset_s: null,
});

/**
 * Passes link states on to the subscribers and capabilities of one thread, and probes nothing itself. Use it
 * on a thread other than the {@link LinkMonitor}'s, and call {@link LinkBus.publish} with each of the
 * monitor's states.
 */
export class LinkBus implements LinkView {
  readonly #logger: Logger | undefined;
  readonly #onFailureReport: () => void;
  readonly #capabilities = new Set<Capability>();
  readonly #wakers = new Set<() => void>();
  #state = UNKNOWN;
  #isOffline = false;
  #hasReported = false;
  #isClosed = false;

  /**
   * `onFailureReport` is called for the first `reportFailure` after each state. Pass that on to the monitor.
   */
  constructor(options: { logger?: Logger | undefined; onFailureReport?: () => void } = {}) {
    this.#logger = options.logger;
    this.#onFailureReport = options.onFailureReport ?? (() => undefined);
  }

  current(): LinkState {
    return this.#state;
  }

  subscribe(signal?: AbortSignal): AsyncIterableIterator<LinkState> {
    let seen: LinkState | undefined;
    let hasLeft = false;
    const leave = () => {
      hasLeft = true;
      signal?.removeEventListener('abort', leave);
      this.#wake();
      return { done: true, value: undefined } as const;
    };
    signal?.addEventListener('abort', leave);
    // Not a generator, whose `return` would wait for the next state.
    const iterator: AsyncIterableIterator<LinkState> = {
      [Symbol.asyncIterator]: () => iterator,
      return: () => Promise.resolve(leave()),
      next: async () => {
        while (!hasLeft && !signal?.aborted) {
          if (seen !== this.#state) {
            seen = this.#state;
            return { done: false, value: seen };
          }
          if (this.#isClosed) break;
          await new Promise<void>((done) => this.#wakers.add(done));
        }
        return leave();
      },
    };
    return iterator;
  }

  reportFailure(): void {
    // One report brings a round of probes. More would only pile up on their way to a monitor that is busy.
    if (this.#hasReported) return;
    this.#hasReported = true;
    this.#onFailureReport();
  }

  register(given: Capability): () => void {
    const capability = { ...given };
    this.#capabilities.add(capability);
    if (this.#isWithdrawn(capability)) this.#tell(capability, 'onWithdrawn');
    return () => void this.#capabilities.delete(capability);
  }

  available(): string[] {
    return [...this.#capabilities]
      .filter((capability) => !this.#isWithdrawn(capability))
      .map(({ name }) => name);
  }

  /**
   * Makes `state` the current one, and tells the subscribers. If the link has gone offline or come back, the
   * capabilities that need it are withdrawn or restored. The mode `unknown` does neither.
   */
  publish(state: LinkState): void {
    // The mode `unknown` does not mean that the link is back.
    const hasCrossed = state.mode !== 'unknown' && (state.mode === 'offline') !== this.#isOffline;
    if (hasCrossed) this.#isOffline = !this.#isOffline;
    this.#hasReported = false;
    this.#state = Object.freeze(state);
    const affected = hasCrossed
      ? [...this.#capabilities].filter(({ requires_internet }) => requires_internet)
      : [];
    for (const capability of affected)
      this.#tell(capability, state.mode === 'offline' ? 'onWithdrawn' : 'onRestored');
    this.#wake();
  }

  /** Ends every subscription, once it has yielded the newest state. */
  close(): void {
    this.#isClosed = true;
    this.#wake();
  }

  #isWithdrawn({ requires_internet = false }: Capability): boolean {
    return requires_internet && this.#isOffline;
  }

  #tell(capability: Capability, hook: 'onWithdrawn' | 'onRestored'): void {
    const { name } = capability;
    const change = hook === 'onWithdrawn' ? 'withdrawn' : 'restored';
    this.#logger?.info(`link.capability_${change}`, `The capability ${name} is ${change}.`, {
      capability: name,
    });
    new Promise((done) => done(capability[hook]?.())).catch((error: unknown) => {
      this.#logger?.error('link.capability_failed', `${hook} of ${name} threw: ${errorMessage(error)}`, {
        capability: name,
      });
    });
  }

  #wake(): void {
    for (const wake of this.#wakers) wake();
    this.#wakers.clear();
  }
}
