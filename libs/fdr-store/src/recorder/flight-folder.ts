import { join } from 'node:path';
import type { FlightGap, Manifest } from '@flight-companion/contracts';
import type { Disk } from '../disk.js';
import { isInGap, segmentsIn } from '../flight/gaps.js';
import { writeManifest } from '../flight/manifest-file.js';
import { MANIFEST, ORIGINAL_SUFFIX, segmentName } from '../flight/names.js';
import type { FinishedSegment } from '../mcap/segment-file.js';

const SEGMENTS_A_CHECK = 64;

/** Watches the open flight's folder, which someone may remove, replace, unmount or mount over. */
export class FlightFolder {
  /** The disk, except that it makes and removes nothing once the path leads elsewhere, where another flight may be. */
  readonly disk: Disk;
  #isGone = false;
  readonly #dir: string;
  readonly #id: string | undefined;
  readonly #manifest: Manifest;
  #manifestBytes: number | undefined;
  readonly #reported = new Set<string>();
  #checked = -1;

  /** The caller holds the folder's lock, and so holds it open. */
  constructor(disk: Disk, dir: string, manifest: Manifest) {
    this.#dir = dir;
    this.#id = disk.idOf(dir);
    this.#manifest = manifest;
    this.#manifestBytes = disk.sizeOf(join(dir, MANIFEST));
    const guarded =
      <T>(change: (path: string) => T) =>
      (path: string) => {
        this.assertInPlace();
        return change(path);
      };
    this.disk = {
      ...disk,
      create: guarded((path) => disk.create(path)),
      remove: guarded((path) => disk.remove(path)),
    };
  }

  /** As of the last `assertInPlace`. Once true, it stays so. */
  get isGone(): boolean {
    return this.#isGone;
  }

  assertInPlace(): void {
    this.#isGone ||= this.disk.idOf(this.#dir) !== this.#id;
    if (this.#isGone) throw new Error(`${this.#dir} was deleted, moved or unmounted`);
  }

  /** Writes the manifest again if it is gone or changed. Returns true if it did. */
  restoreManifest(): boolean {
    const path = join(this.#dir, MANIFEST);
    if (this.disk.sizeOf(path) === this.#manifestBytes) return false;
    writeManifest(this.disk, this.#dir, this.#manifest);
    this.#manifestBytes = this.disk.sizeOf(path);
    return true;
  }

  /** The names of the segments before `end` that are newly found missing or changed. It looks at a few in turn. */
  lostSegments(
    end: number,
    gaps: readonly FlightGap[],
    finished: ReadonlyMap<number, FinishedSegment>,
  ): string[] {
    const lost: string[] = [];
    for (let left = Math.min(SEGMENTS_A_CHECK, end - segmentsIn(gaps)); left > 0; left--) {
      do this.#checked = (this.#checked + 1) % end;
      while (isInGap(gaps, this.#checked));
      const name = segmentName(this.#checked);
      const bytes = this.disk.sizeOf(join(this.#dir, name));
      // A repair may be about to put another file in the place of one that this writer has not finished.
      const isWhole = finished.has(this.#checked)
        ? bytes === finished.get(this.#checked)?.bytes
        : (bytes ?? this.disk.sizeOf(join(this.#dir, name + ORIGINAL_SUFFIX))) !== undefined;
      if (isWhole || this.#reported.has(name)) continue;
      this.#reported.add(name);
      lost.push(name);
    }
    return lost.sort();
  }
}
