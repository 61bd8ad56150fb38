import { statSync } from 'node:fs';
import { join } from 'node:path';
import type { CompanionConfig } from '@flight-companion/contracts';
import { DATA_OFFSET, DEFAULT_CAPACITY, listRings } from '@flight-companion/fdr-client/internal';
import { freeBytesIn, MIN_CAPACITY } from './own-ring.js';

/** The rest is for the companion's own rings, and for programs that open one themselves. */
const SHARE = 0.6;

/** The usual size, or less where the rings of all workers and modules would not fit, as in a container's /dev/shm. */
export function hostedRingBytes({ workers, modules }: CompanionConfig, runtimeDir: string): number {
  const count = workers.length + modules.length;
  // Rings that are there already are ours from an earlier run, or come out of the rest.
  const ringsBytes = listRings(runtimeDir).reduce(
    (sum, name) => sum + (statSync(join(runtimeDir, name), { throwIfNoEntry: false })?.size ?? 0),
    0,
  );
  const budget = (freeBytesIn(runtimeDir) + ringsBytes) * SHARE;
  let capacity = DEFAULT_CAPACITY;
  while (capacity > MIN_CAPACITY && count * (DATA_OFFSET + capacity) > budget) capacity /= 2;
  return capacity;
}
