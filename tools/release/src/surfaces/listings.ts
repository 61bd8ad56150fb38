import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import * as bench from '@flight-companion/bench/internal';
import * as companion from '@flight-companion/companion/internal';
import ts from 'typescript';
import { LISTING, listingOf } from '../listing.js';
import type { Package } from '../packages.js';
import type { Files } from '../proto.js';
import { listCommandLine } from './commands.js';
import { listManifest } from './manifest.js';
import { nativeListings } from './native-listings.js';
import { listNames } from './source-names.js';
import { listMetrics, listRoutes } from './status-server.js';

const COMPANION = 'apps/companion';
const BENCH = 'apps/bench';
const RUNTIME = 'libs/runtime';

type Listing = readonly [dir: string, name: string, lines: string[]];

/** A listing of every surface that has no schema, API report or .proto. It reads the built apps. */
export async function listings(root: string, packages: readonly Package[]): Promise<Files> {
  const surfaces: Listing[] = [
    ...packages.map((each) => [each.dir, 'package', listManifest(each)] as const),
    ...nameListings(root, packages),
    [COMPANION, 'commands', listCommandLine(companion)],
    [COMPANION, 'routes', listRoutes()],
    [COMPANION, 'metrics', await listMetrics()],
    [BENCH, 'commands', listCommandLine(bench)],
  ];
  const files = surfaces
    .filter(([, , lines]) => lines.length > 0)
    .map(([dir, name, lines]): [string, string] => [`${dir}/api/${name}${LISTING}`, listingOf(lines)]);
  return { ...Object.fromEntries(files), ...nativeListings(root) };
}

/** A package's names include those of the code that it ships, so that a name can move there. The bench has none. */
function nameListings(root: string, packages: readonly Package[]): Listing[] {
  const sourcesOf = (dir: string) =>
    readdirSync(join(root, dir), { recursive: true, encoding: 'utf8' })
      .filter((path) => /^src\/(?!web\/).*(?<!\.test|\.fixture)\.ts$/.test(path))
      .map((path) => join(root, dir, path));
  const dirs = [RUNTIME, ...packages.map(({ dir }) => dir).filter((dir) => dir !== BENCH)];
  const program = ts.createProgram(dirs.flatMap(sourcesOf), {
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2023,
    strict: true,
    types: ['node'],
  });
  const checker = program.getTypeChecker();
  const namesIn = (path: string) => listNames(program.getSourceFile(path) as ts.SourceFile, checker);
  const own = new Map(dirs.map((dir) => [dir, sourcesOf(dir).flatMap(namesIn)]));
  return packages.map(({ dir, devDependencies = {} }) => {
    const bundled = dir !== BENCH && '@flight-companion/runtime' in devDependencies ? [RUNTIME] : [];
    return [
      dir,
      'names',
      (dir === COMPANION ? dirs : [dir, ...bundled]).flatMap((each) => own.get(each) ?? []).sort(),
    ];
  });
}
