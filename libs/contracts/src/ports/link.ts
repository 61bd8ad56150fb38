import type { LinkState } from '../schemas/link-state.js';

/**
 * A feature of your program that may depend on the network, such as downloading map tiles. Register it with
 * {@link LinkView.register} to be told when it must stop and when it can go on.
 */
export interface Capability {
  readonly name: string;
  /** Whether it is withdrawn while the link is offline. Default: false. */
  readonly requires_internet?: boolean;
  /** Called when the link goes offline, and at once if it is offline when the capability is registered. */
  readonly onWithdrawn?: () => unknown;
  /** Called when the link has been offline and is usable again. */
  readonly onRestored?: () => unknown;
}

/**
 * What a user of the network sees of the link monitor: the link's state, and the features that depend on it.
 */
export interface LinkView {
  /** Returns the link's latest state. It never waits. */
  current(): LinkState;
  /**
   * Yields the current state, then each new one, until `signal` aborts. A slow reader skips to the newest.
   */
  subscribe(signal?: AbortSignal): AsyncIterableIterator<LinkState>;
  /** Asks the monitor to probe the link now. Call it when one of your own network requests has failed. */
  reportFailure(): void;
  /** Adds a capability, and returns a function that removes it. */
  register(capability: Capability): () => void;
  /** Returns the names of the registered capabilities that are not withdrawn. */
  available(): string[];
}
