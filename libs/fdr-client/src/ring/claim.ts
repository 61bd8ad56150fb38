import { createHash, randomBytes } from 'node:crypto';
import { closeSync, constants, fstatSync, openSync, renameSync, rmSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { CompanionError, errorCode } from '@flight-companion/contracts';
import {
  bootId,
  clockOffsetNs,
  isByteLocked,
  mapFile,
  reserve,
  tryLockByte,
  unlockByte,
} from '@flight-companion/runtime/shm';
import * as F from '../ring-format.js';
import { openShared } from '../runtime-dir.js';
import { hasUnreleased, listRings, RingFile } from './file.js';
import { Waker } from './waker.js';
import { RingWriter } from './writer.js';

const { OWNER_BYTE } = F;
const MAX_GENERATIONS = 16;
const { O_RDWR, O_CREAT, O_EXCL, O_NOFOLLOW } = constants;

type Wanted = Pick<F.RingIdentity, 'producerId' | 'capacity' | 'overflow'>;

export interface ClaimedRing {
  readonly writer: RingWriter;
  /** Whether a recorder has the ring open for reading. A system call. */
  readonly hasReader: () => boolean;
  /** The file stays, for the recorder. `writer` must not be used afterwards. */
  readonly close: () => void;
}

/**
 * Becomes the one owner of a ring's name, which is its producer id unless it is a proxy. The ring of an earlier
 * process is carried on if it fits; otherwise it is left for the recorder and a new generation starts at the next seq.
 */
export function claimRing(dir: string, name: string, wanted: Wanted): ClaimedRing {
  const releaseId = lockProducerId(dir, name);
  try {
    const ring = reuseOrCreate(dir, name, wanted);
    const close = () => {
      ring.writer.markClosed();
      ring.close();
      releaseId();
    };
    return { ...ring, close };
  } catch (error) {
    releaseId();
    throw error;
  }
}

/** One shared file, one byte for each id. The kernel drops the lock when its owner dies. */
function lockProducerId(dir: string, producerId: string): () => void {
  const byte = createHash('sha256').update(producerId).digest().readBigUInt64LE() >> 2n;
  const fd = openProducersLock(dir);
  try {
    if (!tryLockByte(fd, byte)) {
      const message = `The producer id ${producerId} is already open in ${dir}. Close that client, or give each thread and process an id of its own.`;
      throw new CompanionError('producer_in_use', message);
    }
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  return () => {
    unlockByte(fd, byte);
    closeSync(fd);
  };
}

function openProducersLock(dir: string): number {
  try {
    return openShared(join(dir, 'producers.lock'), O_RDWR | O_CREAT);
  } catch (error) {
    if (errorCode(error) !== 'EACCES') throw error;
    // Another user has made it for themselves alone, which must not keep this one from recording.
    return openShared(join(dir, `producers-${process.geteuid?.() ?? 0}.lock`), O_RDWR | O_CREAT);
  }
}

function reuseOrCreate(dir: string, name: string, wanted: Wanted): ClaimedRing {
  const pathOf = (generation: number) => join(dir, F.ringFileName(name, generation));
  const generations = listRings(dir)
    .filter((file) => file.startsWith(`${name}@`))
    .map((file) => Number.parseInt(file.slice(name.length + 1), 10))
    .filter(F.isCount)
    .sort((a, b) => a - b);
  const newest = generations.at(-1);
  const earlier = newest === undefined ? undefined : inspect(pathOf(newest));
  const reused =
    newest !== undefined && earlier?.fits(wanted) ? reuse(pathOf(newest), earlier.identity) : undefined;
  if (reused) return reused;

  const found = generations.map(pathOf).flatMap((path) => inspect(path) ?? []);
  if (found.filter(({ isDrained }) => !isDrained).length >= MAX_GENERATIONS) {
    const message = `${MAX_GENERATIONS} earlier rings of ${wanted.producerId} wait in ${dir}. Start the companion, which records and clears them.`;
    throw new CompanionError('runtime_dir_unusable', message);
  }
  const created = create(
    join(dir, `${name}${F.DRAFT_SUFFIX}`),
    pathOf((newest ?? -1) + 1),
    wanted,
    earlier?.nextSeq ?? 0,
  );
  try {
    for (const { path, isDrained } of found) if (isDrained) rmSync(path, { force: true });
  } catch {
    // It is another user's, in a sticky folder, and holds nothing unread.
  }
  return created;
}

function inspect(path: string) {
  let file: RingFile | undefined;
  try {
    file = new RingFile(path, 'read');
    const { identity, isWhole } = file;
    const cursors = file.cursors();
    return {
      path,
      identity,
      nextSeq: Math.max(cursors.nextSeq, cursors.releasedSeq),
      isDrained: !hasUnreleased(cursors) && !file.hasLiveOwner,
      fits: (wanted: Wanted) =>
        isWhole &&
        identity.version === F.RING_VERSION &&
        identity.producerId === wanted.producerId &&
        identity.capacity === wanted.capacity &&
        identity.overflow === wanted.overflow &&
        identity.bootId === bootId() &&
        identity.clockOffsetNs === clockOffsetNs() &&
        cursors.kindsLength < F.KINDS_BYTES / 2,
    };
  } catch {
    // A ring that cannot be read is the recorder's to report. It must not keep the producer from starting.
    return undefined;
  } finally {
    file?.close();
  }
}

function reuse(path: string, identity: F.RingIdentity): ClaimedRing | undefined {
  try {
    return attach(path, identity);
  } catch {
    // It is damaged, another user's, or being cleared away by the recorder. A new generation is always safe.
    return undefined;
  }
}

/** It is built under the name `draft`, so that the recorder never sees half a ring. */
function create(draft: string, path: string, wanted: Wanted, firstSeq: number): ClaimedRing {
  const identity = {
    ...wanted,
    version: F.RING_VERSION,
    ringId: randomBytes(16).toString('hex'),
    bootId: bootId(),
    clockOffsetNs: clockOffsetNs(),
  };
  const header = Buffer.alloc(F.CURSORS_END);
  F.encodeIdentity(identity).copy(header);
  header.writeDoubleLE(firstSeq, F.RELEASED_SEQ);

  rmSync(draft, { force: true });
  const fd = openShared(draft, O_RDWR | O_CREAT | O_EXCL);
  let ring: ClaimedRing | undefined;
  try {
    reserve(fd, F.DATA_OFFSET + identity.capacity);
    writeSync(fd, header, 0, header.length, 0);
    ring = attach(draft, identity);
    renameSync(draft, path);
    return ring;
  } catch (error) {
    ring?.close();
    rmSync(draft, { force: true });
    throw error;
  } finally {
    closeSync(fd);
  }
}

function attach(path: string, identity: F.RingIdentity): ClaimedRing {
  const undo: (() => void)[] = [];
  const close = () => {
    for (const step of undo.splice(0).reverse()) step();
  };
  try {
    // A mapping keeps its descriptor's locks alive. With a descriptor of its own, the lock goes when
    // Node closes the files of a worker thread that ended without closing its client.
    const lockFd = openSync(path, O_RDWR | O_NOFOLLOW);
    undo.push(() => closeSync(lockFd));
    if (!tryLockByte(lockFd, OWNER_BYTE) || fstatSync(lockFd).nlink === 0)
      throw new Error(`${path} is in use`);
    undo.push(() => unlockByte(lockFd, OWNER_BYTE));

    const mapFd = openSync(path, O_RDWR | O_NOFOLLOW);
    undo.push(() => closeSync(mapFd));
    const mapping = mapFile(mapFd, F.DATA_OFFSET + identity.capacity);
    undo.push(() => mapping.unmap());
    const hasReader = () => isByteLocked(lockFd, F.READER_BYTE);
    return { writer: new RingWriter(mapping.memory, identity, new Waker(lockFd)), hasReader, close };
  } catch (error) {
    close();
    throw error;
  }
}
