import { afterAwake } from './awake-clock.js';

/**
 * Settles as `work` does or, after `timeoutMs` on the awake clock, with what `onTimeout` returns or throws.
 * Without `onTimeout` it then rejects. It leaves no timer behind, and does not cancel `work`.
 */
export async function withTimeout<T, Late = never>(
  timeoutMs: number,
  work: T | PromiseLike<T>,
  onTimeout?: () => Late,
): Promise<T | Late> {
  let cancel: () => void = () => undefined;
  // If this thread was the one that stalled, the answer waits in a pipe or port, and is read before an immediate runs.
  const late = new Promise<typeof LATE>((done) => {
    cancel = afterAwake(timeoutMs, () => setImmediate(done, LATE));
  });
  const result = await Promise.race([work, late]).finally(() => cancel());
  if (result !== LATE) return result;
  if (onTimeout) return onTimeout();
  throw new Error(`it did not answer within ${timeoutMs / 1000} s`);
}

const LATE = Symbol('late');
