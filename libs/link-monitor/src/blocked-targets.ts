import type { ProbeResult } from './probes/timed-probe.js';

/** Finds the targets that fail in every round while another passes. That is their fault, and not the link's. */
export class BlockedTargets {
  readonly #afterNs: number;
  readonly #failingSinceNs = new Map<string, number>();
  readonly #blocked = new Set<string>();

  constructor(afterS: number) {
    this.#afterNs = afterS * 1e9;
  }

  has(name: string): boolean {
    return this.#blocked.has(name);
  }

  /** Returns those that this round shows to be blocked. A target is returned again only after it has passed. */
  onRound(results: readonly ProbeResult[], nowNs: number): ProbeResult[] {
    const isAllDown = results.every(({ failure }) => failure !== undefined);
    const found: ProbeResult[] = [];
    for (const result of results) {
      const { name, failure } = result;
      if (failure === undefined) this.#blocked.delete(name);
      if (failure === undefined || isAllDown) {
        this.#failingSinceNs.delete(name);
        continue;
      }
      const sinceNs = this.#failingSinceNs.get(name) ?? nowNs;
      this.#failingSinceNs.set(name, sinceNs);
      if (nowNs - sinceNs < this.#afterNs || this.#blocked.has(name)) continue;
      this.#blocked.add(name);
      found.push(result);
    }
    return found;
  }
}
