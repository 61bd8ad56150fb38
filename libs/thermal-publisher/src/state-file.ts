// The snapshot as a file in the runtime directory, for other processes. docs/ring-format.md describes it.
import {
  closeSync,
  constants,
  fchmodSync,
  fstatSync,
  lstatSync,
  openSync,
  readSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import {
  CompanionError,
  errorCode,
  errorMessage,
  systemClock,
  type ThermalState,
} from '@flight-companion/contracts';
import { explainDenial } from '@flight-companion/runtime/denial';
import {
  attempt,
  bootId,
  clockOffsetNs,
  isPrivateTo,
  mapFile,
  ownUid,
  privateDir,
  tryFlock,
  type Mapping,
} from '@flight-companion/runtime/shm';
import { SNAPSHOT_BYTES, SnapshotReader, SnapshotWriter } from './snapshot.js';

const NAME = 'thermal.state';
const MAGIC = 'FCTHERM\n';
const FORMAT_VERSION = 1;
const VERSION = 8;
const CLOCK_OFFSET = 16;
const BOOT_ID = 24;
const HEADER_BYTES = 64;
const FILE_BYTES = HEADER_BYTES + SNAPSHOT_BYTES;
/** The folder's mode decides who gets this far. */
const MODE = 0o644;
const CHECK_PERIOD_NS = 500e6;
const { O_RDONLY, O_RDWR, O_NOFOLLOW, O_NONBLOCK } = constants;

function ownHeader(): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.write(MAGIC, 'latin1');
  header.writeUInt32LE(FORMAT_VERSION, VERSION);
  header.writeBigInt64LE(clockOffsetNs(), CLOCK_OFFSET);
  header.write(bootId(), BOOT_ID, 'latin1');
  return header;
}

function withFile<T>(path: string, flags: number, work: (fd: number) => T): T {
  const fd = openSync(path, flags | O_NOFOLLOW | O_NONBLOCK);
  try {
    return work(fd);
  } finally {
    closeSync(fd);
  }
}

function headerOf(fd: number): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  if (fstatSync(fd).isFile()) readSync(fd, header, 0, HEADER_BYTES, 0);
  return header;
}

interface Held {
  /** Not the mapping's own, which would keep the lock after its thread has died. */
  readonly lockFd: number;
  readonly inode: number;
  readonly mapping: Mapping;
  readonly writer: SnapshotWriter;
}

/** The file's one writer. It carries on in the last one's file, which readers have mapped, and makes it again if it goes. */
export class StateFileWriter {
  readonly #path: string;
  readonly #onFault: (message: string) => void;
  #held: Held | undefined;
  #nextCheckNs = 0;
  #hasReported = false;

  constructor(runtimeDir: string, onFault: (message: string) => void) {
    this.#path = join(runtimeDir, NAME);
    this.#onFault = onFault;
  }

  /** Never throws. */
  write(state: ThermalState, expiresAtNs: number): void {
    const before = this.#held;
    this.#checkFile();
    this.#held?.writer.write(state, expiresAtNs);
    if (!before || before === this.#held) return;
    // Readers of the old file look for the new one once their state has expired.
    before.writer.write(state, 0);
    release(before);
  }

  close(): void {
    if (this.#held) release(this.#held);
    this.#held = undefined;
  }

  #checkFile(): void {
    const nowNs = systemClock.monotonicNs();
    if (nowNs < this.#nextCheckNs) return;
    this.#nextCheckNs = nowNs + CHECK_PERIOD_NS;
    if (this.#held && attempt(() => lstatSync(this.#path).ino) === this.#held.inode) return;
    try {
      this.#held = this.#reuse() ?? this.#create();
      this.#hasReported = false;
    } catch (error) {
      // The recorder reports a runtime directory that has gone, and makes it again.
      if (this.#hasReported || (this.#held && errorCode(error) === 'ENOENT')) return;
      this.#hasReported = true;
      const fix = explainDenial(this.#path, 'write') ?? '';
      this.#onFault(
        `Other processes cannot read the thermal state from ${this.#path}: ${errorMessage(error)}. ${fix}`.trim(),
      );
    }
  }

  #reuse(): Held | undefined {
    const lockFd = attempt(() => openSync(this.#path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK));
    if (lockFd === undefined) return undefined;
    let held: Held | undefined;
    try {
      if (!tryFlock(lockFd))
        throw new Error('another publisher writes it. Give each a runtime directory of its own');
      const { uid, size } = fstatSync(lockFd);
      if (uid === ownUid() && size === FILE_BYTES && headerOf(lockFd).equals(ownHeader()))
        held = hold(this.#path, lockFd);
      return held;
    } finally {
      if (!held) closeSync(lockFd);
    }
  }

  /** Whole before it has its name, and with every byte written, so that a full tmpfs is an error here and no SIGBUS. */
  #create(): Held {
    const draft = `${this.#path}.${process.pid}.new`;
    let lockFd: number | undefined;
    let held: Held | undefined;
    try {
      rmSync(draft, { force: true });
      lockFd = openSync(draft, 'wx', MODE);
      writeFileSync(lockFd, Buffer.concat([ownHeader()], FILE_BYTES));
      fchmodSync(lockFd, MODE);
      tryFlock(lockFd);
      held = hold(draft, lockFd);
      renameSync(draft, this.#path);
      return held;
    } catch (error) {
      held?.mapping.unmap();
      if (lockFd !== undefined) closeSync(lockFd);
      attempt(() => rmSync(draft));
      throw error;
    }
  }
}

function hold(path: string, lockFd: number): Held {
  const mapping = withFile(path, O_RDWR, (fd) => mapFile(fd, FILE_BYTES));
  const writer = new SnapshotWriter({ memory: mapping.memory, offset: HEADER_BYTES });
  return { lockFd, inode: fstatSync(lockFd).ino, mapping, writer };
}

function release({ mapping, lockFd }: Held): void {
  mapping.unmap();
  closeSync(lockFd);
}

const unmapWhenUnused = new FinalizationRegistry((mapping: Mapping) => mapping.unmap());

/** A reader's side of the file. */
export class StateFileWatch {
  readonly #dir: string;
  #inode: number | undefined;

  constructor(runtimeDir: string) {
    this.#dir = runtimeDir;
  }

  /** A reader for the file, if there is one of this boot that no earlier look has returned. */
  look(): SnapshotReader | undefined {
    const path = join(this.#dir, NAME);
    try {
      if (this.#dir === privateDir() && !isPrivateTo(ownUid())) return undefined;
      const found = lstatSync(path, { throwIfNoEntry: false });
      if (!found?.isFile() || found.ino === this.#inode) return undefined;
      return withFile(path, O_RDONLY, (fd) => this.#map(fd, path));
    } catch (cause) {
      if (cause instanceof CompanionError) throw cause;
      if (errorCode(cause) === 'ENOENT') return undefined;
      const fix = explainDenial(path, 'read') ?? "Name the companion's runtime directory.";
      const message = `Cannot read the thermal state: ${errorMessage(cause)}. ${fix}`;
      throw new CompanionError('runtime_dir_unusable', message, { cause });
    }
  }

  #map(fd: number, path: string): SnapshotReader | undefined {
    const header = headerOf(fd);
    if (header.toString('latin1', 0, VERSION) !== MAGIC) return undefined;
    const version = header.readUInt32LE(VERSION);
    if (version > FORMAT_VERSION) {
      const message = `${path} has version ${version}, and this release reads up to ${FORMAT_VERSION}. Upgrade @flight-companion/thermal-publisher.`;
      throw new CompanionError('unsupported_version', message);
    }
    const { ino, size } = fstatSync(fd);
    const own = ownHeader();
    // An earlier boot's expiry may lie in this one's future.
    if (size < FILE_BYTES || !header.subarray(BOOT_ID).equals(own.subarray(BOOT_ID))) return undefined;
    const mapping = mapFile(fd, FILE_BYTES, 'read');
    const shiftNs = Number(own.readBigInt64LE(CLOCK_OFFSET) - header.readBigInt64LE(CLOCK_OFFSET));
    const reader = new SnapshotReader({ memory: mapping.memory, offset: HEADER_BYTES, shiftNs });
    unmapWhenUnused.register(reader, mapping);
    this.#inode = ino;
    return reader;
  }
}
