import { CompanionError } from '../errors.js';

/**
 * Tells another thread how to make an object, since an object with methods cannot be sent between threads.
 * That thread passes it to {@link openModuleRef}.
 */
export interface ModuleRef<T> {
  /** The URL of the ES module to import. */
  readonly url: string;
  /** The name of the exported function that makes the object. */
  readonly name: string;
  /** The function's argument. It must survive structured cloning. */
  readonly options?: unknown;
  /** Never set: it only carries the type that the export returns. */
  readonly opens?: T;
}

/**
 * Imports the module that `ref` names, calls its function, and resolves with the object that this makes.
 *
 * @throws `invalid_config` if the module exports no function of that name.
 */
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
