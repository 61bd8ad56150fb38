import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** What users never get, or what follows from the rest. Only the package's own top folders are generated. */
const NOT_SOURCE =
  /^\w+\/[^/]+\/(dist|types|api|schemas|build|vendor|CHANGELOG\.md)$|\/(node_modules|__pycache__|tsconfig\.json|_worker\.py|\.[^/]*)$|\.(egg-info|so)$|\.(test|fixture)\.[^/]*$/;
/** The build copies these folders into each package that has their package in devDependencies. */
const BUNDLED = {
  '@flight-companion/runtime': ['libs/runtime/src'],
  '@flight-companion/fdr-client-c': ['libs/fdr-client-c/include', 'libs/fdr-client-c/src'],
  '@flight-companion/worker-supervisor': ['libs/worker-supervisor/python'],
};

export interface Package {
  readonly name: string;
  /** From the repository's root. */
  readonly dir: string;
  readonly version: string;
  readonly private?: boolean;
  readonly exports: Record<string, string | { types: string }>;
  readonly type?: string;
  readonly bin?: Record<string, string>;
  readonly engines?: Record<string, string>;
  readonly os?: readonly string[];
  readonly cpu?: readonly string[];
  readonly libc?: readonly string[];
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
  for (const [name, folders] of Object.entries(BUNDLED)) if (name in devDependencies) folders.forEach(add);
  return hash.digest('hex');
}
