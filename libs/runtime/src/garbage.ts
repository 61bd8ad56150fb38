const PERIOD_MS = 120_000;

/**
 * For a helper that may pause for some milliseconds, and was started by `nodeCommand`. V8 lets 8 MB of garbage
 * gather before it collects, which a quiet heap takes an hour to reach, so its memory would look like a leak.
 */
export function collectGarbageRegularly(): void {
  setInterval(() => globalThis.gc?.(), PERIOD_MS).unref();
}
