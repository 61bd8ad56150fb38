import { join } from 'node:path';
import type { Manifest } from '@flight-companion/contracts';
import type { Disk } from '../disk.js';
import { writeManifest } from '../flight/manifest-file.js';
import { MANIFEST, segmentIndexes, segmentName } from '../flight/names.js';
import type { FinishedSegment } from '../mcap/segment-file.js';

/** Watches the open flight's folder, which someone may remove, replace, unmount or mount over. */
export class FlightFolder {
  /** The disk, except that it makes and removes nothing once the path leads elsewhere, where another flight may be. */
  readonly disk: Disk;
  #isGone = false;
  readonly #dir: string;
  readonly #id: string | undefined;
  readonly #manifest: Manifest;
  #manifestBytes: number | undefined;
  readonly #reported = new Set<number>();
  #checks = 0;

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

  /** The names of the segments from `first` up to `end` that are newly found missing. It also checks the size of one. */
  lostSegments(first: number, end: number, finished: ReadonlyMap<number, FinishedSegment>): string[] {
    if (first >= end) return [];
    const present = new Set(segmentIndexes(this.disk, this.#dir));
    const sized = first + (this.#checks % (end - first));
    this.#checks++;
    const bytes = finished.get(sized)?.bytes;
    if (bytes !== undefined && this.disk.sizeOf(join(this.#dir, segmentName(sized))) !== bytes)
      present.delete(sized);
    const lost = Array.from({ length: end - first }, (_, at) => first + at).filter(
      (index) => !present.has(index) && !this.#reported.has(index),
    );
    for (const index of lost) this.#reported.add(index);
    return lost.map(segmentName);
  }
}
