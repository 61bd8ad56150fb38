// A producer that uses another runtime directory than the companion is recorded by nobody.
import { readdirSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { CompanionStatus } from '@flight-companion/contracts';
import { hasUnreleased, listRings, RingFile } from '@flight-companion/fdr-client/internal';
import { attempt } from '@flight-companion/runtime';
import { hasRecorder, privateDir, SERVICE_DIR } from '@flight-companion/runtime/shm';

const MAX_RINGS = 32;

export type StrayRings = NonNullable<CompanionStatus['stray_rings']>;

/** The service's folder, and each user's own. */
function usualDirs(): string[] {
  const shm = dirname(privateDir());
  const paths = (attempt(() => readdirSync(shm)) ?? []).map((name) => join(shm, name));
  return [SERVICE_DIR, ...paths.filter((path) => path === privateDir(Number(/\d+$/.exec(path)?.[0])))];
}

/** Undefined for a ring whose producer has gone and left nothing to record. */
function producerOf(path: string): string | undefined {
  const ring = new RingFile(path, 'read');
  try {
    return ring.hasLiveOwner || hasUnreleased(ring.cursors()) ? ring.identity.producerId : undefined;
  } finally {
    ring.close();
  }
}

/** The producers in the other usual folders, as far as this user may look, if no recorder reads there. */
export function findStrayRings(runtimeDir: string): StrayRings {
  const own = attempt(() => realpathSync(runtimeDir)) ?? runtimeDir;
  return usualDirs().flatMap((dir) => {
    const names = attempt(() => (realpathSync(dir) === own ? [] : listRings(dir))) ?? [];
    const ids = names.slice(0, MAX_RINGS).flatMap((name) => attempt(() => producerOf(join(dir, name))) ?? []);
    return ids.length === 0 || hasRecorder(dir) ? [] : { dir, producers: [...new Set(ids)].sort() };
  });
}
