import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export interface EntryPoint {
  /** As users import it, such as `@flight-companion/fdr-store/recorder`. */
  readonly name: string;
  readonly packageName: string;
  /** The paths of its built declarations and of its built code. */
  readonly types: string;
  readonly code: string;
}

interface Manifest {
  readonly name: string;
  readonly private?: boolean;
  readonly exports?: Record<string, string | { types?: string; default?: string }>;
}

/** Every entry in the `exports` of the published libraries, apart from `./internal` and JSON files. */
export function publicEntryPoints(root: string): EntryPoint[] {
  return readdirSync(join(root, 'libs'))
    .sort()
    .flatMap((folder) => entryPointsOf(join(root, 'libs', folder)));
}

function entryPointsOf(dir: string): EntryPoint[] {
  // npm has already checked the manifest's shape.
  const manifest = JSON.parse(readFileSync(join(dir, 'package.json'), 'utf8')) as Manifest;
  if (manifest.private) return [];
  return Object.entries(manifest.exports ?? {})
    .filter(([subpath]) => subpath !== './internal' && !subpath.endsWith('.json'))
    .map(([subpath, target]) => {
      const name = manifest.name + subpath.slice(1);
      if (typeof target === 'string' || !target.types || !target.default)
        throw new Error(`${name} cannot be documented. Give it "types" and "default" in its package.json.`);
      return {
        name,
        packageName: manifest.name,
        types: join(dir, target.types),
        code: join(dir, target.default),
      };
    });
}
