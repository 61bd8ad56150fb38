/**
 * Settles as `work` does or, after `timeoutMs` on the real clock, with what `onTimeout` returns or throws.
 * Without `onTimeout` it then rejects. It leaves no timer behind, and does not cancel `work`.
 */
export async function withTimeout<T, Late = never>(
  timeoutMs: number,
  work: T | PromiseLike<T>,
  onTimeout?: () => Late,
): Promise<T | Late> {
  let timer: NodeJS.Timeout | undefined;
  // If this thread was the one that stalled, the answer waits in a pipe or port, and is read before an immediate runs.
  const late = new Promise<typeof LATE>(
    (done) => (timer = setTimeout(() => setImmediate(done, LATE), timeoutMs)),
  );
  const result = await Promise.race([work, late]).finally(() => clearTimeout(timer));
  if (result !== LATE) return result;
  if (onTimeout) return onTimeout();
  throw new Error(`it did not answer within ${timeoutMs / 1000} s`);
}

const LATE = Symbol('late');
