// Runs after tsc. See src/typebox.ts.
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const path = (name) => fileURLToPath(new URL(name, import.meta.url));
const licence = readFileSync(new URL('../../license', import.meta.resolve('@sinclair/typebox')), 'utf8');
const { outputFiles } = buildSync({
  entryPoints: [path('src/typebox.ts')],
  bundle: true,
  format: 'esm',
  target: 'node20',
  banner: { js: `/*!\n${licence}*/` },
  write: false,
});
// A program that is starting meanwhile sees the old file or the new one.
writeFileSync(path('dist/typebox.js.new'), outputFiles[0].contents);
renameSync(path('dist/typebox.js.new'), path('dist/typebox.js'));
