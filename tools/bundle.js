// Writes the `dist` of the package in the working directory. docs/contributing.md describes the `bundle` key.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

/**
 * @typedef {object} Manifest
 * @property {Record<string, string | { default: string }>} [exports]
 * @property {Record<string, string>} [dependencies]
 * @property {Record<string, string>} [devDependencies]
 * @property {Record<string, string>} [peerDependencies]
 * @property {Partial<Record<'modules' | 'standalone' | 'browser' | 'inline', string[]>>} [bundle]
 */

/** It is not published, so each package carries the parts of it that it uses. */
const RUNTIME = '@flight-companion/runtime';

/** @type {Manifest} */
const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const { modules = [], standalone = [], browser = [], inline = [] } = manifest.bundle ?? {};

const exported = Object.values(manifest.exports ?? {})
  .filter((target) => typeof target !== 'string')
  .map((target) => target.default.replace('./dist/', 'src/').replace(/\.js$/, '.ts'));
const declared = Object.keys({
  ...manifest.dependencies,
  ...manifest.peerDependencies,
  ...manifest.devDependencies,
});

/** @param {string} name */
function licenceOf(name) {
  const dir = join(import.meta.dirname, '../node_modules', name);
  const file = readdirSync(dir).find((each) => /^licen[cs]e/i.test(each)) ?? 'LICENSE';
  return `/*! ${name}\n${readFileSync(join(dir, file), 'utf8')}*/`;
}

/** @type {import('esbuild').BuildOptions} */
const shared = {
  bundle: true,
  outbase: 'src',
  outdir: 'dist',
  platform: 'node',
  target: 'node20',
  // The runtime offers its source, from which unused files are left out whole.
  conditions: ['@flight-companion/source', 'module'],
  logLevel: 'warning',
};

rmSync('dist', { recursive: true, force: true });
await Promise.all([
  // Node takes about a millisecond to load each file, so the entry points share a few large ones.
  build({
    ...shared,
    entryPoints: [...exported, ...modules],
    format: 'esm',
    splitting: true,
    external: declared.filter((name) => name !== RUNTIME && !inline.includes(name)),
    banner: { js: inline.map(licenceOf).join('\n') },
  }),
  // Node's loader for ES modules would cost a small helper process another megabyte.
  build({ ...shared, entryPoints: standalone, format: 'cjs', outExtension: { '.js': '.cjs' } }),
  build({ ...shared, entryPoints: browser, format: 'iife', platform: 'browser', target: 'es2023' }),
]);
