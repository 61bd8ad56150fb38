/** A file's bytes as Latin-1, a folder's names with one on each line, or why there are none. */
export type FileResult = string | { readonly error: string };

/** What one of `fs`'s calls gives its callback. */
export const called = <T>(start: (callback: (error: Error | null, value: T) => void) => void): Promise<T> =>
  new Promise((done, fail) => start((error, value) => (error ? fail(error) : done(value))));

export const failureOf = (error: unknown): { error: string } => ({
  error: (error as NodeJS.ErrnoException).code ?? 'EIO',
});

export const textOf = (result: FileResult | undefined): string =>
  typeof result === 'string' ? result.trim() : '';

export const errorOf = (result: FileResult | undefined): string | undefined =>
  typeof result === 'object' ? result.error : undefined;

export const isDenied = (result: FileResult | undefined): boolean =>
  ['EACCES', 'EPERM'].includes(errorOf(result) ?? '');

export const integerOf = (result: FileResult | undefined): number | null =>
  /^-?\d{1,15}$/.test(textOf(result)) ? Number(textOf(result)) : null;

/** Resolves when `work` does, or after `limitMs`. Reads that ended while this process was paused are on time. */
export function waitAtMost(limitMs: number, work: Promise<unknown>): Promise<void> {
  return new Promise((done) => {
    let timer: NodeJS.Timeout | undefined;
    // Even a timer that is cleared wakes the process, so work that ends at once gets none.
    const arming = setImmediate(() => {
      timer = setTimeout(() => setImmediate(done), limitMs);
    });
    void work.then(() => {
      clearImmediate(arming);
      clearTimeout(timer);
      done();
    });
  });
}

/** On CLOCK_MONOTONIC, which the kernel's log is close to. */
export const nowMs = (): number => Number(process.hrtime.bigint()) / 1e6;
