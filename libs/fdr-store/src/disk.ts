import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { errorCode } from '@flight-companion/contracts';
import { attempt, ownUid, tryFlock, tryPreallocate } from '@flight-companion/runtime/shm';

export interface WritableFile {
  append(bytes: Uint8Array): void;
  size(): number;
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
  /** Opens a file that exists, to add to its end. */
  extend(path: string): WritableFile;
  open(path: string): ReadableFile;
  /** Undefined when there is no such regular file. */
  sizeOf(path: string): number | undefined;
  /** Differs once the name leads to another file or folder, provided that the first is held open. */
  idOf(path: string): string | undefined;
  /** A folder, and not a link to one. */
  isRealDir(path: string): boolean;
  list(dir: string): string[];
  makeDir(dir: string): void;
  syncDir(dir: string): void;
  rename(from: string, to: string): void;
  remove(path: string): void;
  /** Removes them in order, off this thread, and stops at an error. A folder that still holds something stays. */
  removeInBackground(paths: readonly string[], done: (error?: unknown) => void): void;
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

/** Takes over the descriptor. Returns the function that unlocks, or undefined when another holds the lock. */
export function lockFd(fd: number): (() => void) | undefined {
  let isLocked = false;
  try {
    isLocked = tryFlock(fd);
    return isLocked ? () => fs.closeSync(fd) : undefined;
  } finally {
    if (!isLocked) fs.closeSync(fd);
  }
}

/** Flights hold positions, so other users get nothing, whatever the umask. */
const PRIVATE_FILE = 0o660;
const PRIVATE_DIR = 0o770;

/** What root makes in a user's folder belongs to that user, who could otherwise not read it. */
function leaveToFoldersOwner(path: string): void {
  if (ownUid() !== 0) return;
  const { uid, gid } = fs.statSync(dirname(path));
  // FAT has no owners.
  if (uid !== 0) attempt(() => fs.lchownSync(path, uid, gid));
}

const EXT4 = 0xef53;
const PREALLOCATE_BYTES = 256 * 1024;

/**
 * With O_APPEND, a file that someone empties stays shorter than was written, which shows. On ext4, one that goes on
 * growing after a sync takes its blocks ahead, so that later syncs do not also journal the allocator's tables.
 */
function openToAppend(path: string, flags: number): WritableFile {
  const isExt4 = fs.statfsSync(dirname(path)).type === EXT4;
  const fd = fs.openSync(path, fs.constants.O_WRONLY | fs.constants.O_APPEND | flags, PRIVATE_FILE);
  if (flags & fs.constants.O_CREAT) leaveToFoldersOwner(path);
  const size = () => fs.fstatSync(fd).size;
  let isSynced = false;
  let hasPreallocated = false;
  let bytesAhead = 0;
  return {
    append(bytes) {
      if (isSynced) bytesAhead -= bytes.length;
      if (isSynced && bytesAhead < 0) {
        bytesAhead = PREALLOCATE_BYTES;
        hasPreallocated = isExt4;
        if (isExt4) tryPreallocate(fd, size(), bytes.length + bytesAhead);
      }
      for (let done = 0; done < bytes.length;) done += fs.writeSync(fd, bytes, done);
    },
    size,
    sync() {
      fs.fdatasyncSync(fd);
      isSynced = true;
    },
    truncate: (length) => fs.ftruncateSync(fd, length),
    close() {
      try {
        if (hasPreallocated) fs.ftruncateSync(fd, size());
      } finally {
        fs.closeSync(fd);
      }
    },
  };
}

function statIfPresent(path: string): fs.BigIntStats | undefined {
  try {
    return fs.statSync(path, { bigint: true, throwIfNoEntry: false });
  } catch (error) {
    if (errorCode(error) === 'ENOTDIR') return undefined;
    throw error;
  }
}

async function removeAll(paths: readonly string[]): Promise<void> {
  for (const path of paths) {
    await fs.promises
      .unlink(path)
      .catch((error: unknown) =>
        errorCode(error) === 'EISDIR' ? fs.promises.rmdir(path) : Promise.reject(error as Error),
      )
      .catch((error: unknown) => {
        if (!['ENOENT', 'ENOTEMPTY'].includes(errorCode(error) ?? '')) throw error;
      });
  }
}

export const realDisk: Disk = {
  create: (path) => openToAppend(path, fs.constants.O_CREAT | fs.constants.O_TRUNC),
  extend: (path) => openToAppend(path, 0),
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
    const found = statIfPresent(path);
    return found?.isFile() ? Number(found.size) : undefined;
  },
  idOf(path) {
    const found = statIfPresent(path);
    return found && `${found.dev}:${found.ino}`;
  },
  isRealDir: (path) => fs.lstatSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false,
  list: (dir) => fs.readdirSync(dir),
  makeDir(dir) {
    if (!fs.existsSync(dirname(dir))) realDisk.makeDir(dirname(dir));
    if (fs.mkdirSync(dir, { recursive: true, mode: PRIVATE_DIR }) === undefined) return;
    leaveToFoldersOwner(dir);
    withFd(dirname(dir), fs.fsyncSync);
  },
  syncDir: (dir) => withFd(dir, fs.fsyncSync),
  rename: (from, to) => fs.renameSync(from, to),
  remove: (path) => fs.rmSync(path, { force: true }),
  removeInBackground: (paths, done) => void removeAll(paths).then(() => done(), done),
  space(dir) {
    const { bavail, blocks, bsize } = fs.statfsSync(dir);
    return { freeBytes: bavail * bsize, totalBytes: blocks * bsize };
  },
  tryLock: (dir) => lockFd(fs.openSync(dir, 'r')),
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

/** Without the byte-order mark and the carriage returns that a copy through Windows can add. */
export function readText(disk: Disk, path: string): string {
  const bytes = withFile(disk, path, (file) => readRange(file, 0, Math.min(file.size(), MAX_TEXT_BYTES)));
  return new TextDecoder().decode(bytes).replaceAll('\r\n', '\n');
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
