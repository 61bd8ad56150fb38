import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { errorCode } from '@flight-companion/contracts';
import { tryFlock } from '@flight-companion/fdr-client/internal';

export interface WritableFile {
  append(bytes: Uint8Array): void;
  sync(): void;
  truncate(length: number): void;
  close(): void;
}

export interface ReadableFile {
  size(): number;
  /** Fills `into` from `position`, and returns less than its length only at the end of the file. */
  read(into: Uint8Array, position: number): number;
  sync(): void;
  close(): void;
}

/** Everything that touches the flights disk. Tests put a disk here that loses power. */
export interface Disk {
  /** Replaces any file of that name. The name is durable only after `syncDir`. */
  create(path: string): WritableFile;
  open(path: string): ReadableFile;
  /** Undefined when there is no such regular file. */
  sizeOf(path: string): number | undefined;
  /** A folder, and not a link to one. */
  isRealDir(path: string): boolean;
  list(dir: string): string[];
  makeDir(dir: string): void;
  syncDir(dir: string): void;
  rename(from: string, to: string): void;
  remove(path: string): void;
  /** Leaves a folder that still holds something. */
  removeDirIfEmpty(dir: string): void;
  space(dir: string): { freeBytes: number; totalBytes: number };
  /** Returns the function that unlocks, or undefined when another process holds the lock. */
  tryLock(dir: string): (() => void) | undefined;
}

function withFd<T>(path: string, use: (fd: number) => T): T {
  const fd = fs.openSync(path, 'r');
  try {
    return use(fd);
  } finally {
    fs.closeSync(fd);
  }
}

export function lockPath(path: string, flags: string | number): (() => void) | undefined {
  const fd = fs.openSync(path, flags, 0o660);
  let isLocked = false;
  try {
    isLocked = tryFlock(fd);
    return isLocked ? () => fs.closeSync(fd) : undefined;
  } finally {
    if (!isLocked) fs.closeSync(fd);
  }
}

export const realDisk: Disk = {
  create(path) {
    const fd = fs.openSync(path, 'w');
    return {
      append(bytes) {
        for (let done = 0; done < bytes.length;) done += fs.writeSync(fd, bytes, done);
      },
      sync: () => fs.fdatasyncSync(fd),
      truncate: (length) => fs.ftruncateSync(fd, length),
      close: () => fs.closeSync(fd),
    };
  },
  open(path) {
    const fd = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
    return {
      size: () => fs.fstatSync(fd).size,
      read(into, position) {
        let done = 0;
        while (done < into.length) {
          const count = fs.readSync(fd, into, done, into.length - done, position + done);
          if (count === 0) break;
          done += count;
        }
        return done;
      },
      sync: () => fs.fdatasyncSync(fd),
      close: () => fs.closeSync(fd),
    };
  },
  sizeOf(path) {
    try {
      const found = fs.statSync(path);
      return found.isFile() ? found.size : undefined;
    } catch (error) {
      if (['ENOENT', 'ENOTDIR'].includes(errorCode(error) ?? '')) return undefined;
      throw error;
    }
  },
  isRealDir: (path) => fs.lstatSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false,
  list: (dir) => fs.readdirSync(dir),
  makeDir(dir) {
    const firstMade = fs.mkdirSync(dir, { recursive: true });
    for (let made = dir; firstMade && made.length >= firstMade.length; made = dirname(made)) {
      withFd(dirname(made), fs.fsyncSync);
    }
  },
  syncDir: (dir) => withFd(dir, fs.fsyncSync),
  rename: (from, to) => fs.renameSync(from, to),
  remove: (path) => fs.rmSync(path, { force: true }),
  removeDirIfEmpty(dir) {
    if (fs.readdirSync(dir).length === 0) fs.rmdirSync(dir);
  },
  space(dir) {
    const { bavail, blocks, bsize } = fs.statfsSync(dir);
    return { freeBytes: bavail * bsize, totalBytes: blocks * bsize };
  },
  tryLock: (dir) => lockPath(dir, 'r'),
};

export function withFile<T>(disk: Disk, path: string, use: (file: ReadableFile) => T): T {
  const file = disk.open(path);
  try {
    return use(file);
  } finally {
    file.close();
  }
}

export function readRange(file: ReadableFile, position: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  return bytes.subarray(0, file.read(bytes, position));
}

const MAX_TEXT_BYTES = 64 * 1024 * 1024;

export function readText(disk: Disk, path: string): string {
  return withFile(disk, path, (file) => readRange(file, 0, Math.min(file.size(), MAX_TEXT_BYTES)).toString());
}

export const DRAFT_SUFFIX = '.tmp';

/** After a power cut the file has its old content or the new, never a mixture. */
export function replaceFile(disk: Disk, path: string, text: string): void {
  const draft = disk.create(path + DRAFT_SUFFIX);
  try {
    draft.append(Buffer.from(text));
    draft.sync();
  } finally {
    draft.close();
  }
  disk.rename(path + DRAFT_SUFFIX, path);
  disk.syncDir(dirname(path));
}

/** Locks are held for moments by readers, and for seconds by a recorder that is finishing. Blocks the thread. */
export function waitForLock(
  attempt: () => (() => void) | undefined,
  timeoutMs: number,
): (() => void) | undefined {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const unlock = attempt();
    if (unlock || performance.now() >= deadline) return unlock;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
  }
}
