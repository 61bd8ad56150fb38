import {
  systemClock,
  type PublishOptions,
  type PublishResult,
  type RecordKind,
  type RecordSink,
} from '@flight-companion/contracts';
import type { FdrClient } from '@flight-companion/fdr-client';
import { RateLimit } from '@flight-companion/logging';
import { attempt } from '@flight-companion/runtime';

const RETRY_S = 2;
const MAX_LATCHED_KINDS = 256;

/** Stands in for a ring until there is one. The flight then counts what was lost meanwhile as refused. */
export class MissingRing implements RecordSink {
  readonly #failure: PublishResult & { ok: false };
  readonly #open: () => FdrClient;
  readonly #onUncounted: (count: number) => void;
  readonly #retries = new RateLimit(systemClock, RETRY_S);
  /** The latest of each kind. They still hold when the ring comes, and may never be published again. */
  readonly #latched = new Map<string, { kind: RecordKind; payload: unknown }>();
  #client: FdrClient | undefined;
  #lost = 0;
  #isClosed = false;

  /** `onUncounted` is called at the close, if there has never been a ring in which to count the losses. */
  constructor(problem: string, open: () => FdrClient, onUncounted: (count: number) => void) {
    this.#failure = { ok: false, code: 'ring_full', message: problem };
    this.#open = open;
    this.#onUncounted = onUncounted;
  }

  publish(kind: RecordKind, payload: unknown, options?: PublishOptions): PublishResult {
    const client = this.#clientNow();
    if (client) return client.publish(kind, payload, options);
    this.#lost++;
    // A caller in plain JavaScript may pass anything.
    attempt(() => {
      if (kind.latched && this.#latched.size < MAX_LATCHED_KINDS)
        this.#latched.set(kind.name, { kind, payload: structuredClone(payload) });
    });
    return this.#failure;
  }

  countRefusal(reason: string): void {
    const client = this.#clientNow();
    if (client) client.countRefusal(reason);
    else this.#lost++;
  }

  close(): void {
    if (!this.#isClosed && this.#lost > 0) this.#onUncounted(this.#lost);
    this.#isClosed = true;
    this.#client?.close();
  }

  #clientNow(): FdrClient | undefined {
    if (this.#client || this.#isClosed || this.#retries.hit() === 0) return this.#client;
    const client = attempt(this.#open);
    if (!client) return undefined;
    for (const { kind, payload } of this.#latched.values()) client.publish(kind, payload);
    for (let left = this.#lost - this.#latched.size; left > 0; left--)
      client.countRefusal(this.#failure.message);
    this.#lost = 0;
    this.#client = client;
    return client;
  }
}
