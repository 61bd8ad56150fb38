import {
  closeSync,
  constants,
  fdatasyncSync,
  fstatSync,
  ftruncateSync,
  openSync,
  rmSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { errorCode } from '@flight-companion/contracts';
import { tryPreallocate } from '@flight-companion/runtime/shm';
import type { Disk, WritableFile } from '../disk.js';
import { RESERVE } from '../flight/names.js';

const BLOCK_BYTES = 4096;
const SMALL_TRIES = 4;
const STEP_BYTES = 256 * 1024;

/** The share of the reserve that each stage of a flight must leave for the later ones. */
const KEPT_SHARE = { recording: 1 / 4, draining: 3 / 16, sealing: 0 } as const;

/**
 * Space that the open flight holds in a file, for when something else fills the disk. It is given up one
 * write's worth at a time, just before that write, since whatever filled the disk takes all that it finds free.
 */
export class Reserve {
  stage: keyof typeof KEPT_SHARE = 'recording';
  /** The disk, with each write that finds it full tried again out of the reserve. */
  readonly disk: Disk;
  readonly #flightsDir: string;
  readonly #targetBytes: number;
  #fd: number | undefined;
  #bytes = 0;
  #isInUse = false;

  /** It takes over the file of a recorder that was killed. */
  constructor(disk: Disk, flightsDir: string, targetBytes: number) {
    this.#flightsDir = flightsDir;
    this.#targetBytes = targetBytes;
    this.disk = {
      ...disk,
      create: (path) => this.#wrap(this.#retry(() => disk.create(path))),
      extend: (path) => this.#wrap(disk.extend(path)),
      rename: (from, to) => this.#retry(() => disk.rename(from, to)),
    };
    try {
      this.#fd = openSync(
        join(flightsDir, RESERVE),
        constants.O_WRONLY | constants.O_CREAT | constants.O_NOFOLLOW,
      );
      this.#bytes = fstatSync(this.#fd).size;
    } catch {
      // The flight goes on without one.
    }
  }

  /** The disk is full, and writes are drawing on the reserve. */
  get isInUse(): boolean {
    return this.#isInUse;
  }

  /** What recording may still draw. */
  get leftBytes(): number {
    return Math.max(0, this.#bytes - Math.ceil(this.#targetBytes * KEPT_SHARE[this.stage]));
  }

  /** Grows it a step at a time, to at most half of the space that would be free without it. */
  *fill(): Generator<void, void> {
    while (this.#fd !== undefined && (this.#bytes < this.#targetBytes || this.#isInUse)) {
      const spareBytes = (this.disk.space(this.#flightsDir).freeBytes - this.#bytes) / 2;
      if (spareBytes < 4 * BLOCK_BYTES) return;
      this.#isInUse = false;
      const bytes = Math.floor(Math.min(STEP_BYTES, this.#targetBytes - this.#bytes, spareBytes));
      if (bytes <= 0) return;
      if (tryPreallocate(this.#fd, this.#bytes, bytes)) {
        ftruncateSync(this.#fd, this.#bytes + bytes);
      } else {
        // As on exFAT. Synced now, the zeros cannot pile up in front of a record.
        writeSync(this.#fd, Buffer.alloc(bytes), 0, bytes, this.#bytes);
        fdatasyncSync(this.#fd);
      }
      this.#bytes = fstatSync(this.#fd).size;
      yield;
    }
  }

  /** Gives the space back. The file is removed only while it is known to be this one's. */
  close(isInPlace: boolean): void {
    if (this.#fd === undefined) return;
    const fd = this.#fd;
    this.#fd = undefined;
    try {
      closeSync(fd);
      if (isInPlace) rmSync(join(this.#flightsDir, RESERVE), { force: true });
    } catch {
      // The next flight takes it over.
    }
  }

  #wrap(file: WritableFile): WritableFile {
    return {
      ...file,
      append: (bytes) => {
        const start = file.size();
        let left = bytes;
        this.#retry(
          () => file.append(left),
          () => {
            left = bytes.subarray(Math.max(0, file.size() - start));
            return left.length;
          },
        );
      },
      sync: () => {
        try {
          file.sync();
        } catch (error) {
          // A sync that has failed cannot be tried again. The room is for the segment that follows.
          if (errorCode(error) === 'ENOSPC') this.#giveUp(STEP_BYTES);
          throw error;
        }
      },
    };
  }

  #retry<T>(write: () => T, bytesNeeded = () => 0): T {
    for (let tries = 1; ; tries++) {
      try {
        return write();
      } catch (error) {
        const bytes = errorCode(error) === 'ENOSPC' ? bytesNeeded() : Infinity;
        // Nothing is given up for a write that would fail anyway.
        if (bytes > this.leftBytes) throw error;
        // Another writer may win the race for it, so at first only as much is freed as the write needs. If that writer
        // keeps taking it, or the clusters are large, more is freed each time until some of it is left.
        const blocks = Math.ceil((bytes || 1) / BLOCK_BYTES) * 2 ** Math.max(0, tries - SMALL_TRIES);
        if (!this.#giveUp(Math.min(STEP_BYTES, blocks * BLOCK_BYTES))) throw error;
      }
    }
  }

  #giveUp(wantedBytes: number): boolean {
    const bytes = Math.min(wantedBytes, this.leftBytes);
    if (this.#fd === undefined || bytes === 0) return false;
    this.#isInUse = true;
    ftruncateSync(this.#fd, this.#bytes - bytes);
    this.#bytes -= bytes;
    return true;
  }
}
