import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { CompanionStatus } from '@flight-companion/contracts';
import ts from 'typescript';
import { LISTING, listingOf } from '../listing.js';
import type { Package } from '../packages.js';
import type { Files } from '../proto.js';
import { listCommandLine } from './commands.js';
import { listManifest } from './manifest.js';
import { nativeListings } from './native-listings.js';
import { listNames } from './source-names.js';
import { listMetrics, listRoutes } from './status-server.js';

const [COMPANION, BENCH] = ['apps/companion', 'apps/bench'];

/** A listing of every surface that has no schema, API report or .proto. It reads the built apps. */
export async function listings(root: string, packages: readonly Package[]): Promise<Files> {
  const companion = join(root, COMPANION);
  const surfaces: (readonly [dir: string, name: string, lines: string[]])[] = [
    ...packages.map((each) => [each.dir, 'package', listManifest(each)] as const),
    ...[...namesByPackage(root, packages)].map(([dir, lines]) => [dir, 'names', lines] as const),
    [COMPANION, 'commands', await listCommandLine(companion, 'commands/program.js')],
    [COMPANION, 'routes', await listRoutes(companion, CompanionStatus)],
    [COMPANION, 'metrics', await listMetrics(companion, CompanionStatus)],
    [BENCH, 'commands', await listCommandLine(join(root, BENCH), 'program.js')],
  ];
  const files = surfaces
    .filter(([, , lines]) => lines.length > 0)
    .map(([dir, name, lines]): [string, string] => [`${dir}/api/${name}${LISTING}`, listingOf(lines)]);
  return { ...Object.fromEntries(files), ...nativeListings(root) };
}

/** The companion's are those of every library too, so that a name can move into one. The bench has none that are public. */
function namesByPackage(root: string, packages: readonly Package[]): Map<string, string[]> {
  const sourcesOf = (dir: string) =>
    readdirSync(join(root, dir), { recursive: true, encoding: 'utf8' })
      .filter((path) => /^src\/(?!web\/).*(?<!\.test|\.fixture)\.ts$/.test(path))
      .map((path) => join(root, dir, path));
  const sources = packages
    .filter(({ dir }) => dir !== BENCH)
    .map(({ dir }) => [dir, sourcesOf(dir)] as const);
  const program = ts.createProgram(
    sources.flatMap(([, paths]) => paths),
    { module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ES2023, strict: true, types: ['node'] },
  );
  const checker = program.getTypeChecker();
  const namesIn = (path: string) => listNames(program.getSourceFile(path) as ts.SourceFile, checker);
  const names = new Map(sources.map(([dir, paths]) => [dir, paths.flatMap(namesIn).sort()]));
  return names.set(COMPANION, [...names.values()].flat().sort());
}
