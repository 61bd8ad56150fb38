// Makes one file of each script that starts with the companion. Node takes about a millisecond to load a module.
import { basename, dirname, relative, resolve } from 'node:path';
import { readFileSync } from 'node:fs';
import { build } from 'esbuild';

/**
 * For each package, the files in dist and their sources. A `.cjs` file has all that it imports, since Node's loader
 * for ES modules would cost its process another megabyte. The others import the package's dependencies.
 */
const SCRIPTS = {
  'autopilot-link': { 'helper.cjs': 'helper/main.ts' },
  'fdr-store': { 'recorder/main.js': 'recorder/main.ts' },
  'system-vitals': { 'helper.cjs': 'helper/main.ts' },
  'thermal-publisher': {
    'polling/poll-thread.js': 'polling/poll-thread.ts',
    'sysfs-reader.cjs': 'sources/sysfs/reader-process.ts',
  },
};

/** In each of the package's modules, `import.meta.url` stays what it is outside the bundle. */
const ownUrls = (dir, output) => ({
  name: 'own-urls',
  setup: (bundler) =>
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => {
      const built = resolve(dir, 'dist', relative(resolve(dir, 'src'), path)).replace(/ts$/, 'js');
      const url = `new URL(${JSON.stringify(relative(dirname(output), built))}, import.meta.url).href`;
      return { loader: 'ts', contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url) };
    }),
});

/** Resolves to each script's path and text. */
export function bundleScripts(dir, { dependencies, peerDependencies }) {
  const bundles = Object.entries(SCRIPTS[basename(resolve(dir))] ?? {}).map(async ([name, source]) => {
    const path = resolve(dir, 'dist', name);
    const asModule = {
      format: 'esm',
      external: Object.keys({ ...dependencies, ...peerDependencies }),
      plugins: [ownUrls(dir, path)],
    };
    const { outputFiles } = await build({
      entryPoints: [`./src/${source}`],
      absWorkingDir: resolve(dir),
      bundle: true,
      platform: 'node',
      target: 'node20',
      write: false,
      ...(name.endsWith('.cjs') ? { format: 'cjs' } : asModule),
    });
    return { path, text: outputFiles[0].text };
  });
  return Promise.all(bundles);
}
