import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** What users never get, or what follows from the rest. Only the package's own top folders are generated. */
const NOT_SOURCE =
  /^\w+\/[^/]+\/(dist|api|schemas|CHANGELOG\.md)$|\/(node_modules|__pycache__|tsconfig\.json|\.[^/]*)$|\.(test|fixture)\.[^/]*$/;
/** Not published: the build copies it into each package that has it in devDependencies. */
const BUNDLED = { name: '@flight-companion/runtime', source: 'libs/runtime/src' };

export interface Package {
  readonly name: string;
  /** From the repository's root. */
  readonly dir: string;
  readonly version: string;
  readonly private?: boolean;
  readonly exports: Record<string, string | { types: string }>;
  readonly dependencies?: Record<string, string>;
  readonly devDependencies?: Record<string, string>;
  readonly peerDependencies?: Record<string, string>;
}

export function publishedPackages(root: string): Package[] {
  const dirs = ['libs', 'apps'].flatMap((group) =>
    readdirSync(join(root, group)).map((name) => `${group}/${name}`),
  );
  return dirs
    .sort()
    .map((dir) => ({
      ...(JSON.parse(readFileSync(join(root, dir, 'package.json'), 'utf8')) as Package),
      dir,
    }))
    .filter((each) => !each.private);
}

/** Changes when anything that a package's users get does. */
export function sourceDigest(root: string, { dir, devDependencies = {} }: Package): string {
  const hash = createHash('sha256');
  const add = (folder: string) => {
    for (const entry of readdirSync(join(root, folder), { withFileTypes: true }).sort((a, b) =>
      a.name < b.name ? -1 : 1,
    )) {
      const path = `${folder}/${entry.name}`;
      if (NOT_SOURCE.test(path)) continue;
      if (entry.isDirectory()) add(path);
      else hash.update(`${path}\0`).update(readFileSync(join(root, path)));
    }
  };
  add(dir);
  if (BUNDLED.name in devDependencies) add(BUNDLED.source);
  return hash.digest('hex');
}
