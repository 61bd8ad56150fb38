// Runs after tsc. This package is not published, so each package that has it in devDependencies gets a copy
// in dist/runtime, and its imports are pointed there. The arguments are the packages' folders.
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { bundleScripts } from './bundle-scripts.js';

const NAME = '@flight-companion/runtime';
const IMPORT = /@flight-companion\/runtime(?:\/(\w+))?/g;
const BUILT = fileURLToPath(new URL('dist', import.meta.url));
const read = (path) => readFileSync(path, 'utf8');

/** A program that is starting meanwhile sees the old file or the new one. */
function replace(path, text) {
  if (existsSync(path) && read(path) === text) return;
  writeFileSync(`${path}.new`, text);
  renameSync(`${path}.new`, path);
}

function bundleInto(dist, { dependencies }) {
  const entryPoints = [
    './index.js',
    './denial.js',
    './kernel.js',
    ...(dependencies?.koffi ? ['./shm.js'] : []),
  ];
  const copy = resolve(dist, 'runtime');
  const options = { entryPoints, packages: 'external', outdir: copy, absWorkingDir: BUILT, write: false };
  const { outputFiles } = buildSync({ ...options, bundle: true, platform: 'node', format: 'esm' });
  mkdirSync(copy, { recursive: true });
  for (const { path, text } of outputFiles) replace(path, text);
  for (const name of readdirSync(BUILT).filter((each) => each.endsWith('.d.ts')))
    replace(join(copy, name), read(join(BUILT, name)));

  for (const name of readdirSync(dist, { recursive: true }).filter((each) => /\.(js|d\.ts)$/.test(each))) {
    const path = join(dist, name);
    const pathTo = (_, entry = 'index') =>
      relative(dirname(path), join(copy, `${entry}.js`)).replace(/^(?!\.)/, './');
    replace(path, read(path).replace(IMPORT, pathTo));
  }
}

for (const dir of process.argv.slice(2)) {
  const path = join(dir, 'package.json');
  const manifest = existsSync(path) ? JSON.parse(read(path)) : {};
  for (const script of await bundleScripts(dir, manifest)) replace(script.path, script.text);
  if (manifest.devDependencies?.[NAME]) bundleInto(join(dir, 'dist'), manifest);
}
