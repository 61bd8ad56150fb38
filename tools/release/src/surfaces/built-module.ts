import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

/** An app exports only its `main`, so its surfaces are read from inside its `dist`. The caller states the shape. */
export const builtModule = async <T>(appDir: string, file: string): Promise<T> =>
  (await import(pathToFileURL(join(appDir, 'dist', file)).href)) as T;
