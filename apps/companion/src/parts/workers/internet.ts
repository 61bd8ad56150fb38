import type { LinkView } from '@flight-companion/contracts';
import { longestRoundS } from '@flight-companion/link-monitor';
import { withTimeout } from '@flight-companion/runtime';

/** The monitor's gap between two rounds, and the way to its thread and back. */
const ROUND_SLACK_MS = 1500;

/**
 * The capability `internet`. The host offers it from when at most one probe fails until the link is offline, but not
 * while every probe fails: offline is declared only after half a minute, in which a worker would use up its resets.
 */
export class InternetCapability {
  isOffered = false;
  readonly #link: LinkView;
  readonly #longestRoundMs: number;
  readonly #roundWaiters = new Set<() => void>();

  constructor(link: LinkView, probeTimeoutS: number) {
    this.#link = link;
    this.#longestRoundMs = longestRoundS({ probe_timeout_s: probeTimeoutS }) * 1000;
  }

  async follow(onChange: () => void): Promise<void> {
    let hasBeenUp = false;
    for await (const { mode, probe_results } of this.#link.subscribe()) {
      const results = Object.values(probe_results);
      const failures = results.filter((hasPassed) => !hasPassed).length;
      if (mode === 'degraded') hasBeenUp ||= failures < Math.min(2, results.length);
      else hasBeenUp = mode === 'online';
      this.isOffered = hasBeenUp && failures < results.length;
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
    await withTimeout(this.#longestRoundMs + ROUND_SLACK_MS, round, () => undefined);
  }
}
