import { statSync } from 'node:fs';
import { join } from 'node:path';
import type { SaturationReading, SaturationSource } from '@flight-companion/contracts';
import { RECORD_HEADER_BYTES, RECORD_TIME } from '../ring-format.js';
import { hasUnreleased, listRings, RingFile, type RingCursors } from './file.js';

/** The recorder and the monitor each look at no more rings than this. */
export const MAX_RINGS = 1024;

interface Watched {
  readonly file: RingFile;
  readonly shiftNs: number;
  /** Kept until the recorder moves on, because `drop_oldest` overwrites the record that it came from. */
  oldest: { releasedSeq: number; sinceNs: number } | undefined;
}

/**
 * Tells a saturation monitor how far the recorder is behind. It looks at the rings in a runtime directory, up
 * to 1,024 of them, and finds new ones as they appear. It writes nothing.
 *
 * @example
 * ```ts
 * import { resolveRuntimeDir, RingWatch } from '@flight-companion/fdr-client';
 *
 * const rings = new RingWatch(resolveRuntimeDir());
 * console.log(`${rings.read().writer?.depth} records are not yet on disk`);
 * rings.close();
 * ```
 */
export class RingWatch implements SaturationSource {
  readonly #dir: string;
  readonly #rings = new Map<number, Watched>();

  constructor(runtimeDir: string) {
    this.#dir = runtimeDir;
  }

  /** Returns which producers are waiting for space, and how many records are not yet on disk. */
  read(): SaturationReading {
    const listed = this.#openNewRings();
    const bridges = [];
    let depth = 0;
    let lastAcceptNs = 0;
    let pendingSinceNs = Infinity;
    for (const [inode, ring] of this.#rings) {
      try {
        const { file } = ring;
        const cursors = file.cursors();
        // The recorder still reads a live ring whose folder was cleared, but not one that it set aside.
        if (!listed.has(inode) && (cursors.isSetAside || !file.hasLiveOwner)) {
          // With neither name nor producer, this descriptor may be the recorder's only way to its last records.
          if (hasUnreleased(cursors) && !cursors.isSetAside) continue;
          throw new Error('gone');
        }
        // One bad field in one ring must neither end the flight nor hide the other rings from the monitor.
        const mayBlock = file.identity.overflow === 'block' && hasUnreleased(cursors);
        const isBlocked = mayBlock && cursors.blockedSinceNs > 0 && file.hasLiveOwner;
        bridges.push({
          resourceId: file.identity.producerId,
          blockedSinceNs: isBlocked ? cursors.blockedSinceNs + ring.shiftNs : null,
        });
        const isPast = cursors.releasedAtNs <= Number(process.hrtime.bigint());
        if (isPast && cursors.releasedAtNs > lastAcceptNs) lastAcceptNs = cursors.releasedAtNs;
        if (!hasUnreleased(cursors)) continue;
        depth += Math.max(1, cursors.nextSeq - cursors.releasedSeq);
        pendingSinceNs = Math.min(pendingSinceNs, oldestUnsyncedNs(ring, cursors));
      } catch {
        // A damaged ring is the recorder's to report, and is no sign of a stalled disk.
        ring.file.close();
        this.#rings.delete(inode);
      }
    }
    return {
      bridges,
      writer: {
        depth,
        lastAcceptNs: lastAcceptNs > 0 ? lastAcceptNs : null,
        pendingSinceNs: pendingSinceNs < Infinity ? pendingSinceNs : null,
      },
    };
  }

  /** Closes the ring files that `read` has opened. */
  close(): void {
    for (const { file } of this.#rings.values()) file.close();
    this.#rings.clear();
  }

  #openNewRings(): Set<number> {
    const listed = new Set<number>();
    for (const name of listRings(this.#dir)) {
      try {
        const path = join(this.#dir, name);
        const inode = statSync(path).ino;
        listed.add(inode);
        if (this.#rings.has(inode) || this.#rings.size >= MAX_RINGS) continue;
        // Opened as the recorder opens it, so that nothing waits for a ring that the recorder may not take.
        const file = new RingFile(path, 'write');
        if (file.inode === inode && file.clockShiftNs !== undefined)
          this.#rings.set(inode, { file, shiftNs: Number(file.clockShiftNs), oldest: undefined });
        else file.close();
      } catch {
        // As above.
      }
    }
    return listed;
  }
}

const recordHeader = Buffer.alloc(RECORD_HEADER_BYTES);

function oldestUnsyncedNs(ring: Watched, cursors: RingCursors): number {
  if (ring.oldest?.releasedSeq === cursors.releasedSeq) return ring.oldest.sinceNs;
  const nowNs = Number(process.hrtime.bigint());
  let sinceNs = nowNs;
  if (cursors.head !== cursors.released) {
    const isKept = (cursors.released - cursors.tail) >>> 0 < (cursors.head - cursors.tail) >>> 0;
    const position = isKept ? cursors.released : cursors.tail;
    ring.file.readData(recordHeader, position, RECORD_HEADER_BYTES);
    const wasOverwritten = ((ring.file.cursors().tail - position) | 0) > 0;
    if (!wasOverwritten)
      sinceNs = Math.min(nowNs, Number(recordHeader.readBigUInt64LE(RECORD_TIME)) + ring.shiftNs);
  }
  // Refusals alone do not move releasedSeq, so their time must not be kept for the next record.
  ring.oldest =
    cursors.nextSeq > cursors.releasedSeq ? { releasedSeq: cursors.releasedSeq, sinceNs } : undefined;
  return sinceNs;
}
