import koffi from 'koffi';
import { errnoName, libcFunction } from './libc.js';

const PROT_READ = 1;
const PROT_READ_WRITE = 3;
const MAP_SHARED_POPULATE = 0x8001;
const MAP_FAILED = 0xffff_ffff_ffff_ffffn;
const LOCK_WITHOUT_WAITING = { shared: 5, exclusive: 6 };
const F_OFD_GETLK = 36;
const F_OFD_SETLK = 37;
const FALLOC_FL_KEEP_SIZE = 1;
const MFD_CLOEXEC = 1;
const F_WRLCK = 1;
const F_UNLCK = 2;
const EINTR = 4;
const EAGAIN = 11;
const EACCES = 13;

const mmap: (...args: unknown[]) => unknown = libcFunction(
  'void *mmap(void *, size_t, int, int, int, int64_t)',
);
const munmap = libcFunction('int munmap(void *, size_t)');
const posixFallocate = libcFunction('int posix_fallocate(int, int64_t, int64_t)');
const fallocate = libcFunction('int fallocate(int, int, int64_t, int64_t)');
const memfdCreate = libcFunction('int memfd_create(const char *, unsigned int)');
const flock = libcFunction('int flock(int, int)');
const fcntl = libcFunction('int fcntl(int, int, void *)');

function systemError(call: string, errno: number): Error {
  const code = errnoName(errno);
  return Object.assign(new Error(`${code} from ${call}`), { code });
}

export interface Mapping {
  readonly memory: ArrayBuffer;
  /** Touching `memory` afterwards crashes the process. */
  unmap(): void;
}

/** Maps a whole file, with its pages faulted in now so that no later access has to. */
export function mapFile(fd: number, length: number, access: 'read' | 'write' = 'write'): Mapping {
  const protection = access === 'read' ? PROT_READ : PROT_READ_WRITE;
  const pointer = mmap(null, length, protection, MAP_SHARED_POPULATE, fd, 0);
  const errno = koffi.errno();
  if (BigInt.asUintN(64, koffi.address(pointer)) === MAP_FAILED) throw systemError('mmap', errno);
  return { memory: koffi.view(pointer, length), unmap: () => void munmap(pointer, length) };
}

/** An empty file in memory, which has no name and takes no space in any filesystem. */
export function createMemoryFile(label: string): number {
  const fd = memfdCreate(label, MFD_CLOEXEC);
  if (fd < 0) throw systemError('memfd_create', koffi.errno());
  return fd;
}

/** Takes the file's space now. A sparse file on a full tmpfs would raise SIGBUS at the first write instead. */
export function reserve(fd: number, length: number): void {
  let errno = EINTR;
  for (let tries = 0; errno === EINTR && tries < 100; tries++) errno = posixFallocate(fd, 0, length);
  if (errno !== 0) throw systemError('fallocate', errno);
}

/** Takes space beyond the file's end, and leaves its size. False when the filesystem will not. */
export function tryPreallocate(fd: number, offset: number, length: number): boolean {
  return fallocate(fd, FALLOC_FL_KEEP_SIZE, offset, length) === 0;
}

/** A `flock`, held until `fd` is closed or its process dies. False when another holds it. */
export function tryFlock(fd: number, type: 'shared' | 'exclusive' = 'exclusive'): boolean {
  return taken('flock', flock(fd, LOCK_WITHOUT_WAITING[type]));
}

/** Like `tryFlock`, for one byte. Unlike a `flock`, others can look at it without taking it. */
export function tryLockByte(fd: number, offset: bigint): boolean {
  return taken('fcntl', fcntl(fd, F_OFD_SETLK, byteLock(F_WRLCK, offset)));
}

/** Releases at once, even if a child that is between fork and exec still shares the descriptor. */
export function unlockByte(fd: number, offset: bigint): void {
  fcntl(fd, F_OFD_SETLK, byteLock(F_UNLCK, offset));
}

export function isByteLocked(fd: number, offset: bigint): boolean {
  const lock = byteLock(F_WRLCK, offset);
  if (fcntl(fd, F_OFD_GETLK, lock) !== 0) throw systemError('fcntl', koffi.errno());
  return lock.readInt16LE(0) !== F_UNLCK;
}

function taken(call: string, result: number): boolean {
  if (result === 0) return true;
  const errno = koffi.errno();
  if (errno === EAGAIN || errno === EACCES) return false;
  throw systemError(call, errno);
}

/** `struct flock` on 64-bit Linux. */
function byteLock(type: number, offset: bigint): Buffer {
  const lock = Buffer.alloc(32);
  lock.writeInt16LE(type, 0);
  lock.writeBigInt64LE(offset, 8);
  lock.writeBigInt64LE(1n, 16);
  return lock;
}
