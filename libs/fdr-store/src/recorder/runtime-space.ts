// The runtime directory is small, and shared with other programs. What is only kept for convenience gives way.
import { lstatSync, readdirSync, rmSync, statfsSync } from 'node:fs';
import { join } from 'node:path';
import { DATA_OFFSET, DEFAULT_CAPACITY, DRAFT_SUFFIX } from '@flight-companion/fdr-client/internal';
import { attempt } from '@flight-companion/runtime';
import type { RingDrain } from '../flight/ring-drain.js';

export const DAMAGED_SUFFIX = '.damaged';
/** Space is short with less than this free, unless half of the filesystem is. */
const AMPLE_BYTES = 256 * 1024 * 1024;
/** Rings of producers that have gone stay for a restart to carry on in. Past this many, the oldest are cleared. */
const MAX_IDLE_RINGS = 32;
const MAX_DAMAGED_RINGS = 4;
/** A ring is built within moments, so an older draft is that of a producer that was killed meanwhile. */
const ABANDONED_DRAFT_MS = 60_000;

export interface RuntimeSpace {
  /** How much would have to be freed for space not to be short. */
  readonly shortfallBytes: number;
  /** No ring of the usual size fits. */
  readonly isFull: boolean;
}

export function measureSpace(dir: string): RuntimeSpace {
  const found = attempt(() => statfsSync(dir));
  // A tmpfs without a limit has no blocks.
  if (!found?.blocks) return { shortfallBytes: 0, isFull: false };
  const freeBytes = found.bavail * found.bsize;
  const wantedBytes = Math.min(AMPLE_BYTES, (found.blocks * found.bsize) / 2);
  return {
    shortfallBytes: Math.max(0, wantedBytes - freeBytes),
    isFull: freeBytes < DATA_OFFSET + DEFAULT_CAPACITY,
  };
}

/** Of the rings that are on disk and have no producer: the oldest, and those that have lost their name. */
export function ringsToClear<Ring extends { readonly drain: RingDrain; readonly name: string | undefined }>(
  idle: readonly Ring[],
  bytesToFree: number,
): Ring[] {
  const releasedAtNs = ({ drain }: Ring) => drain.reader.cursors.releasedAtNs;
  const due: Ring[] = [];
  let freedBytes = 0;
  for (const [rank, ring] of idle.toSorted((a, b) => releasedAtNs(a) - releasedAtNs(b)).entries()) {
    const isTooMany = idle.length - rank > MAX_IDLE_RINGS;
    if (!isTooMany && freedBytes >= bytesToFree && ring.name !== undefined) continue;
    freedBytes += DATA_OFFSET + ring.drain.file.identity.capacity;
    due.push(ring);
  }
  return due;
}

/** Removes abandoned drafts and damaged rings, but keeps the latest of those for inspection while there is room. */
export function clearDebris(dir: string, isShort: boolean): void {
  const names = attempt(() => readdirSync(dir)) ?? [];
  const newestFirst = (suffix: string) =>
    names
      .filter((name) => name.endsWith(suffix))
      .map((name) => join(dir, name))
      .map((path) => ({ path, changedMs: attempt(() => lstatSync(path).mtimeMs) ?? Date.now() }))
      .sort((a, b) => b.changedMs - a.changedMs);
  const damaged = newestFirst(`.ring${DAMAGED_SUFFIX}`).slice(isShort ? 0 : MAX_DAMAGED_RINGS);
  const drafts = newestFirst(DRAFT_SUFFIX).filter(
    ({ changedMs }) => Date.now() - changedMs > ABANDONED_DRAFT_MS,
  );
  for (const { path } of [...damaged, ...drafts]) attempt(() => rmSync(path));
}
