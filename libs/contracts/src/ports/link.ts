import type { LinkState } from '../schemas/link-state.js';

export interface Capability {
  readonly name: string;
  /** Such a capability is withdrawn while the link is offline. */
  readonly requires_internet?: boolean;
  /** Also called at once when it is registered while offline. */
  readonly onWithdrawn?: () => unknown;
  readonly onRestored?: () => unknown;
}

export interface LinkView {
  current(): LinkState;
  /** The current state, then each new one. A slow subscriber skips to the newest. */
  subscribe(signal?: AbortSignal): AsyncIterableIterator<LinkState>;
  /** Asks for a round of probes now, because something that uses the link has failed. */
  reportFailure(): void;
  /** Returns the function that removes it. */
  register(capability: Capability): () => void;
  /** The names of the capabilities that are not withdrawn. */
  available(): string[];
}
