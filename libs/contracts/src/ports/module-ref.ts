import { CompanionError } from '../errors.js';

/**
 * The cloneable form of a port. An object cannot cross a thread, so the other thread imports `url`
 * and calls its export `name` with `options`, which must survive structured cloning.
 */
export interface ModuleRef<T> {
  readonly url: string;
  readonly name: string;
  readonly options?: unknown;
  /** Never set: it only carries the type that the export returns. */
  readonly opens?: T;
}

export async function openModuleRef<T>(ref: ModuleRef<T>): Promise<T> {
  // What a module exports is known only at run time.
  const open = ((await import(ref.url)) as Record<string, unknown>)[ref.name];
  if (typeof open !== 'function') {
    throw new CompanionError(
      'invalid_config',
      `${ref.url} has no function ${ref.name}. Export one by that name.`,
    );
  }
  return (open as (options: unknown) => T | Promise<T>)(ref.options);
}
