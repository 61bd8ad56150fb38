import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import { tempDir } from './folders.js';
import { REPOSITORY } from './processes.js';

/** The URL of a compiled copy of a source file that its package does not export, for a thread or process to import. */
export function compileModule(source: URL): string {
  const dir = tempDir();
  const outfile = join(dir, 'module.mjs');
  symlinkSync(join(REPOSITORY, 'node_modules'), join(dir, 'node_modules'));
  buildSync({
    entryPoints: [fileURLToPath(source)],
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
  });
  return pathToFileURL(outfile).href;
}
