/** Undefined if the call throws. For reading files and processes, which may be gone or another user's. */
export function attempt<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}

export const succeeds = (call: () => void): boolean =>
  attempt(() => {
    call();
    return true;
  }) ?? false;
