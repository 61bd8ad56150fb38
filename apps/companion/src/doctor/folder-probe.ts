// Measures one folder and prints the result as JSON. It is a process because the disk may be hung.
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { MEMORY_FILESYSTEMS } from './memory-filesystems.js';

export interface FolderFacts {
  readonly exists: boolean;
  readonly is_tmpfs: boolean;
  readonly free_bytes: number;
  readonly total_bytes: number;
  /** The slowest of five writes of 64 KiB, each with its sync. Null when nothing could be written. */
  readonly sync_ms: number | null;
  readonly write_error: string | null;
}

function slowestSyncMs(dir: string): number {
  const path = join(dir, `.companion-doctor-${process.pid}`);
  const fd = fs.openSync(path, 'wx');
  // With no name, the file goes away even if this process is killed.
  fs.rmSync(path);
  let slowest = 0;
  for (let round = 0; round < 5; round++) {
    const startMs = performance.now();
    fs.writeFileSync(fd, Buffer.alloc(65_536, round + 1));
    fs.fdatasyncSync(fd);
    slowest = Math.max(slowest, performance.now() - startMs);
  }
  return Math.round(slowest * 10) / 10;
}

const wanted = process.argv[2] ?? '.';
// A folder that is not there yet is judged by where it would be made.
let dir = wanted;
while (!fs.existsSync(dir)) dir = dirname(dir);
const { type, bavail, blocks, bsize } = fs.statfsSync(dir);
let writing: Pick<FolderFacts, 'sync_ms' | 'write_error'>;
try {
  writing = { sync_ms: slowestSyncMs(dir), write_error: null };
} catch (error) {
  writing = { sync_ms: null, write_error: (error as NodeJS.ErrnoException).code ?? 'EIO' };
}
const facts: FolderFacts = {
  exists: dir === wanted,
  is_tmpfs: MEMORY_FILESYSTEMS.includes(type),
  free_bytes: bavail * bsize,
  total_bytes: blocks * bsize,
  ...writing,
};
process.stdout.write(`${JSON.stringify(facts)}\n`);
