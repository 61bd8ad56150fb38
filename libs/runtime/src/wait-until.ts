import { setTimeout as sleep } from 'node:timers/promises';

/** Polls `isDone`. Resolves to false if the time runs out first. */
export async function waitUntil(isDone: () => boolean, timeoutMs: number, pollMs = 10): Promise<boolean> {
  for (const giveUpMs = performance.now() + timeoutMs; !isDone(); await sleep(pollMs))
    if (performance.now() >= giveUpMs) return false;
  return true;
}
