// Runs after tsc, and replaces the entry point with one file. TypeBox alone is several hundred modules,
// and every thread and process would otherwise spend 200 ms loading this package.
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const path = (name) => fileURLToPath(new URL(name, import.meta.url));
const licence = readFileSync(new URL('../../license', import.meta.resolve('@sinclair/typebox')), 'utf8');
const { outputFiles } = buildSync({
  entryPoints: [path('src/index.ts')],
  bundle: true,
  platform: 'node',
  // Other threads open the clock by its own URL.
  external: ['./ports/clock.js'],
  format: 'esm',
  target: 'node20',
  banner: { js: `/*!\n${licence}*/` },
  write: false,
});
// A program that is starting meanwhile sees the old file or the new one.
writeFileSync(path('dist/index.js.new'), outputFiles[0].contents);
renameSync(path('dist/index.js.new'), path('dist/index.js'));
