import { setTimeout as sleep } from 'node:timers/promises';
import { CompanionError, errorCode, errorMessage } from '@flight-companion/contracts';
import { asRefusal, isPassing } from './refusal.js';

const LEAST_DELAY_MS = 50;
const MOST_DELAY_MS = 10_000;
const PATIENCE_MS = 30_000;

/**
 * How long to wait before connecting again: a quarter of the time since anything got through, so that little of a short
 * spell of coverage is missed. The jitter keeps a fleet from coming back all at once.
 */
export const reconnectDelayMs = (sinceProgressMs: number): number =>
  Math.min(MOST_DELAY_MS, LEAST_DELAY_MS + sinceProgressMs / 4) * (0.5 + Math.random() / 2);

/**
 * For a command that somebody waits for. Runs `work` again after each failure of the link, until nothing has got through
 * for 30 s. `progressAtMs` gives when something last did, or undefined if there is no reason to try again.
 */
export async function throughDrops<T>(
  work: () => Promise<T>,
  progressAtMs: () => number | undefined,
): Promise<T> {
  for (;;) {
    try {
      return await work();
    } catch (error) {
      const sinceProgressMs = performance.now() - (progressAtMs() ?? -Infinity);
      const isUnreachable = errorCode(error) === 'unreachable';
      if (isUnreachable && sinceProgressMs === Infinity) throw error;
      const refusal = asRefusal(error);
      if (refusal) throw refusal;
      if (!isUnreachable && !isPassing(error)) throw error;
      if (sinceProgressMs > PATIENCE_MS)
        throw new CompanionError(
          'unreachable',
          `The link to the fleet's server is lost (${errorMessage(error)}). Run this again to carry on where it stopped.`,
          { cause: error },
        );
      await sleep(reconnectDelayMs(sinceProgressMs));
    }
  }
}
