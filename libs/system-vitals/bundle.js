// Runs after tsc, and makes the helper one CommonJS file. Node's loader for ES modules would cost it another megabyte.
import { renameSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const path = (name) => fileURLToPath(new URL(name, import.meta.url));
const { outputFiles } = buildSync({
  entryPoints: [path('src/helper/main.ts')],
  absWorkingDir: path('.'),
  bundle: true,
  platform: 'node',
  format: 'cjs',
  target: 'node20',
  write: false,
});
// A helper that is starting meanwhile sees the old file or the new one.
writeFileSync(path('dist/helper.cjs.new'), outputFiles[0].contents);
renameSync(path('dist/helper.cjs.new'), path('dist/helper.cjs'));
