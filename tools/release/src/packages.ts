import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** What users never get, or what follows from the rest. */
const NOT_SOURCE =
  /^(dist|node_modules|__pycache__|api|schemas|CHANGELOG\.md|tsconfig\.json|\..*)$|\.(test|fixture)\./;

export interface Package {
  readonly name: string;
  /** From the repository's root. */
  readonly dir: string;
  readonly version: string;
  readonly exports: Record<string, string | { types: string }>;
  readonly dependencies?: Record<string, string>;
  readonly peerDependencies?: Record<string, string>;
}

export function publishedPackages(root: string): Package[] {
  const dirs = ['libs', 'apps'].flatMap((group) =>
    readdirSync(join(root, group)).map((name) => `${group}/${name}`),
  );
  return dirs.sort().map((dir) => ({
    ...(JSON.parse(readFileSync(join(root, dir, 'package.json'), 'utf8')) as Package),
    dir,
  }));
}

/** Changes when anything that a package's users get does. */
export function sourceDigest(root: string, { dir }: Package): string {
  const hash = createHash('sha256');
  const add = (folder: string) => {
    for (const entry of readdirSync(join(root, folder), { withFileTypes: true }).sort((a, b) =>
      a.name < b.name ? -1 : 1,
    )) {
      const path = `${folder}/${entry.name}`;
      if (NOT_SOURCE.test(entry.name)) continue;
      if (entry.isDirectory()) add(path);
      else hash.update(`${path}\0`).update(readFileSync(join(root, path)));
    }
  };
  add(dir);
  return hash.digest('hex');
}
