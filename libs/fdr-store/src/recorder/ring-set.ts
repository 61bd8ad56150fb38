import { lstatSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { errorCode, errorMessage } from '@flight-companion/contracts';
import {
  listRings,
  MAX_RINGS,
  OWNER_BYTE,
  RECORDER_PRODUCER_ID,
  RingDamage,
  RingFile,
  tryLockByte,
  unlockByte,
} from '@flight-companion/fdr-client/internal';
import { RingDrain } from '../flight/ring-drain.js';
import type { FlightWriter } from '../flight/writer.js';

/** Rings of producers that have gone stay for a restart to carry on in. Past this many, the oldest are cleared. */
const MAX_IDLE_RINGS = 32;
const DAMAGED_SUFFIX = '.damaged';

interface Member {
  drain: RingDrain;
  /** Undefined once the file has no name: its live producer can still write to it. */
  name: string | undefined;
  strikes: number;
}

/** The rings in the runtime directory. Whatever is wrong with one of them costs only that ring. */
export class RingSet {
  drains: RingDrain[] = [];
  readonly #dir: string;
  readonly #writer: FlightWriter;
  readonly #onFault: (detail: string) => void;
  readonly #members = new Set<Member>();
  /** Every name that has been dealt with, and the file that it had then. */
  readonly #inodes = new Map<string, number>();

  constructor(runtimeDir: string, writer: FlightWriter, onFault: (detail: string) => void) {
    this.#dir = runtimeDir;
    this.#writer = writer;
    this.#onFault = onFault;
  }

  /** Picks up new rings, and copies each ring's new records into its reader. */
  fill(): void {
    for (const name of this.#names()) if (!this.#inodes.has(name)) this.#adopt(name);
    for (const member of this.#members) {
      try {
        member.drain.reader.fill();
        member.strikes = 0;
      } catch (error) {
        // One read of a changing header can be torn.
        if (++member.strikes >= 3) this.#setAside(member, error);
      }
    }
    this.drains = [...this.#members].filter((member) => member.strikes === 0).map((member) => member.drain);
  }

  release(nowNs: number): void {
    for (const member of this.#members) {
      try {
        member.drain.release(nowNs);
      } catch (error) {
        this.#setAside(member, error);
      }
    }
  }

  /** Goes back to the writer's progress after a rollback. */
  rewind(): void {
    for (const member of this.#members) {
      try {
        member.drain = new RingDrain(member.drain.file, this.#writer.progress);
      } catch (error) {
        this.#setAside(member, error);
      }
    }
    this.drains = [];
  }

  /** Notices rings that were deleted, replaced or truncated, and clears away those that are done with. Call it after a release. */
  tidy(keepIdle = MAX_IDLE_RINGS): void {
    for (const [name, inode] of this.#inodes) if (this.#inodeOf(name) !== inode) this.#inodes.delete(name);
    for (const member of this.#members) {
      if (member.name !== undefined && this.#inodes.get(member.name) !== member.drain.file.inode)
        member.name = undefined;
      if (!member.drain.file.isWhole) this.#setAside(member, new RingDamage('it is truncated'));
    }
    const idle = [...this.#members].filter(({ drain }) => drain.isSettled && !drain.file.hasLiveOwner);
    idle.sort((a, b) => b.drain.reader.cursors.releasedAtNs - a.drain.reader.cursors.releasedAtNs);
    for (const [rank, member] of idle.entries())
      if (rank >= keepIdle || member.name === undefined) this.#clear(member);
  }

  close(): void {
    for (const { drain } of this.#members) drain.file.close();
    this.#members.clear();
    this.drains = [];
  }

  #names(): string[] {
    try {
      return listRings(this.#dir);
    } catch {
      // The rings that are open go on being read.
      return [];
    }
  }

  #inodeOf(name: string): number | undefined {
    try {
      return lstatSync(join(this.#dir, name)).ino;
    } catch {
      return undefined;
    }
  }

  #adopt(name: string): void {
    let file: RingFile | undefined;
    try {
      if (this.#members.size >= MAX_RINGS)
        throw new Error(`there are more than ${MAX_RINGS} rings. Use fewer producers.`);
      const { identity, inode } = (file = new RingFile(join(this.#dir, name), 'write'));
      if (identity.producerId === RECORDER_PRODUCER_ID)
        throw new RingDamage("it has the recorder's own producer id");
      if ([...this.#members].some(({ drain }) => drain.file.identity.ringId === identity.ringId)) {
        throw new RingDamage('it is a copy of another ring');
      }
      this.#members.add({ drain: new RingDrain(file, this.#writer.progress), name, strikes: 0 });
      this.#inodes.set(name, inode);
    } catch (error) {
      file?.close();
      if (errorCode(error) === 'ENOENT') return;
      this.#inodes.set(name, this.#inodeOf(name) ?? 0);
      if (error instanceof RingDamage) this.#renameAsDamaged(name);
      this.#onFault(`The ring ${JSON.stringify(name)} is not recorded: ${errorMessage(error)}`);
    }
  }

  #setAside(member: Member, error: unknown): void {
    const { file, producerId } = member.drain;
    try {
      file.markSetAside();
    } catch {
      // The new name keeps the monitor from waiting for it either way.
    }
    if (member.name !== undefined) this.#renameAsDamaged(member.name);
    this.#drop(member);
    this.#onFault(
      `The ring of ${producerId} is set aside, and its unread records are lost: ${errorMessage(error)}`,
    );
  }

  #renameAsDamaged(name: string): void {
    try {
      renameSync(join(this.#dir, name), join(this.#dir, name + DAMAGED_SUFFIX));
      this.#inodes.delete(name);
    } catch {
      // It stays in `#inodes`, so it is not tried again.
    }
  }

  /** Holding the owner's lock keeps a restarting producer out, so nothing can arrive after the last look. */
  #clear(member: Member): void {
    const { drain, name } = member;
    try {
      if (!tryLockByte(drain.file.fd, OWNER_BYTE)) return;
      drain.reader.fill();
      if (!drain.isSettled) {
        unlockByte(drain.file.fd, OWNER_BYTE);
        return;
      }
      if (name !== undefined) rmSync(join(this.#dir, name), { force: true });
      if (name !== undefined) this.#inodes.delete(name);
    } catch {
      // It holds nothing unread, so leaving it behind loses nothing.
    }
    this.#writer.forgetRing(drain.file.identity.ringId);
    this.#drop(member);
  }

  #drop(member: Member): void {
    member.drain.file.close();
    this.#members.delete(member);
    this.drains = this.drains.filter((drain) => drain !== member.drain);
  }
}
