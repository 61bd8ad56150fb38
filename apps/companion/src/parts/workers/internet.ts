import type { LinkView } from '@flight-companion/contracts';
import { withTimeout } from '@flight-companion/runtime';

/** The monitor's gap between two rounds, and the way to its thread and back. */
const ROUND_SLACK_MS = 1500;

/**
 * The capability `internet`. The host offers it from when the link is online until it is offline, but not while
 * every probe fails: offline is declared only after half a minute, in which a worker would use up its resets.
 */
export class InternetCapability {
  isOffered = false;
  readonly #link: LinkView;
  readonly #probeTimeoutMs: number;
  readonly #roundWaiters = new Set<() => void>();

  constructor(link: LinkView, probeTimeoutS: number) {
    this.#link = link;
    this.#probeTimeoutMs = probeTimeoutS * 1000;
  }

  async follow(onChange: () => void): Promise<void> {
    let hasBeenOnline = false;
    for await (const { mode, probe_results } of this.#link.subscribe()) {
      if (mode !== 'degraded') hasBeenOnline = mode === 'online';
      this.isOffered = hasBeenOnline && Object.values(probe_results).some(Boolean);
      onChange();
      for (const wake of this.#roundWaiters) wake();
      this.#roundWaiters.clear();
    }
  }

  /** Resolves after the next round of probes, which it asks for. */
  async refresh(): Promise<void> {
    if (!this.isOffered) return;
    const round = new Promise<void>((done) => this.#roundWaiters.add(done));
    this.#link.reportFailure();
    await withTimeout(this.#probeTimeoutMs + ROUND_SLACK_MS, round, () => undefined);
  }
}
