// Runs after tsc. This package is not published, so each package that has it in devDependencies gets a copy
// in dist/runtime, and its imports are pointed there. The arguments are the packages' folders.
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const NAME = '@flight-companion/runtime';
const BUILT = fileURLToPath(new URL('dist', import.meta.url));
const read = (path) => readFileSync(path, 'utf8');

/** A program that is starting meanwhile sees the old file or the new one. */
function replace(path, text) {
  if (existsSync(path) && read(path) === text) return;
  writeFileSync(`${path}.new`, text);
  renameSync(`${path}.new`, path);
}

function bundleInto(dist) {
  const copy = join(dist, 'runtime');
  const options = { entryPoints: [join(BUILT, 'index.js')], absWorkingDir: BUILT, write: false };
  const { outputFiles } = buildSync({ ...options, bundle: true, platform: 'node', format: 'esm' });
  mkdirSync(copy, { recursive: true });
  replace(join(copy, 'index.js'), outputFiles[0].text);
  for (const name of readdirSync(BUILT).filter((each) => each.endsWith('.d.ts')))
    replace(join(copy, name), read(join(BUILT, name)));

  for (const name of readdirSync(dist, { recursive: true }).filter((each) => /\.(js|d\.ts)$/.test(each))) {
    const path = join(dist, name);
    const entry = relative(dirname(path), join(copy, 'index.js')).replace(/^(?!\.)/, './');
    replace(path, read(path).replaceAll(NAME, entry));
  }
}

for (const dir of process.argv.slice(2)) {
  const manifest = join(dir, 'package.json');
  if (existsSync(manifest) && JSON.parse(read(manifest)).devDependencies?.[NAME])
    bundleInto(join(dir, 'dist'));
}
