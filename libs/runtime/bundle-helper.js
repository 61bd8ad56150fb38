// Runs after tsc, and makes a package's helper one CommonJS file. Node's loader for ES modules would cost it another
// megabyte. The arguments are the packages' folders.
import { renameSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { buildSync } from 'esbuild';

for (const dir of process.argv.slice(2)) {
  const path = resolve(dir, 'dist/helper.cjs');
  const { outputFiles } = buildSync({
    entryPoints: ['./src/helper/main.ts'],
    absWorkingDir: resolve(dir),
    bundle: true,
    platform: 'node',
    format: 'cjs',
    target: 'node20',
    write: false,
  });
  // A helper that is starting meanwhile sees the old file or the new one.
  writeFileSync(`${path}.new`, outputFiles[0].contents);
  renameSync(`${path}.new`, path);
}
