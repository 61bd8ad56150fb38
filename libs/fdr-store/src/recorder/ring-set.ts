import { lstatSync, renameSync, rmSync, type Stats } from 'node:fs';
import { join } from 'node:path';
import { errorCode, errorMessage, systemClock } from '@flight-companion/contracts';
import {
  listRings,
  MAX_RINGS,
  openRings,
  OWNER_BYTE,
  RECORDER_PRODUCER_ID,
  RingDamage,
  RingFile,
  stopProducerOf,
} from '@flight-companion/fdr-client/internal';
import { attempt } from '@flight-companion/runtime';
import { tryLockByte, unlockByte } from '@flight-companion/runtime/shm';
import { missingRings, RingDrain } from '../flight/ring-drain.js';
import type { Fault } from '../flight/transcriber.js';
import type { FlightWriter } from '../flight/writer.js';
import { DAMAGED_SUFFIX, ringsToClear } from './runtime-space.js';

const MAX_FAILED_READS = 3;
const IS_A_COPY = 'it is a copy of another ring';

interface Member {
  readonly drain: RingDrain;
  /** Undefined once the file has no name: its live producer can still write to it. */
  name: string | undefined;
  failedReads: number;
  /** The ring's `woke_at`, as of the last `takeWake`. */
  wokeAtNs: number;
}

/** The rings in the runtime directory. Whatever is wrong with one of them costs only that ring. */
export class RingSet {
  drains: RingDrain[] = [];
  readonly #dir: string;
  readonly #writer: FlightWriter;
  readonly #onFault: (fault: Fault, detail: string) => void;
  readonly #members = new Set<Member>();
  /** Every name that has been dealt with, and the file that it had then. */
  readonly #inodes = new Map<string, number>();
  /** Names that could not be taken, and why. They are tried again once a second. */
  readonly #refused = new Map<string, string>();
  readonly #earlierIds: readonly string[] | undefined;
  readonly #isFolderOurs: () => boolean;
  #hasListed = false;
  /** A ring that the folder did not hold then has no older record. */
  #listedAtNs: number | undefined;

  /**
   * `earlierIds` are the `ids` of the set that this one takes over from, if there was one.
   * While `isFolderOurs` is false no new ring is taken, and those that are open go on being read.
   */
  constructor(
    runtimeDir: string,
    writer: FlightWriter,
    onFault: (fault: Fault, detail: string) => void,
    earlierIds: readonly string[] | undefined,
    isFolderOurs: () => boolean,
  ) {
    this.#isFolderOurs = isFolderOurs;
    this.#earlierIds = earlierIds;
    this.#dir = runtimeDir;
    this.#writer = writer;
    this.#onFault = onFault;
  }

  get ids(): string[] {
    return [...this.#members].map(({ drain }) => drain.ringId);
  }

  /** Every producer wakes the recorder when it cannot wait, through a file that the folder's watch covers. */
  get allWake(): boolean {
    for (const { name, wokeAtNs } of this.#members) if (name === undefined || !(wokeAtNs > 0)) return false;
    return this.#isFolderOurs();
  }

  /** Whether the ring's producer has woken the recorder since this was last asked. */
  takeWake(name: string): boolean {
    for (const member of this.#members) {
      if (member.name !== name) continue;
      const before = member.wokeAtNs;
      // The next `fill` deals with a ring that cannot be read.
      member.wokeAtNs = attempt(() => member.drain.file.cursors().wokeAtNs) ?? 0;
      return !Object.is(member.wokeAtNs, before);
    }
    return false;
  }

  /** Picks up new rings, and copies each ring's new records into its reader. */
  fill(): void {
    const nowNs = systemClock.monotonicNs();
    const names = this.#names();
    for (const name of names ?? []) if (!this.#inodes.has(name)) this.#adopt(name);
    this.#hasListed = true;
    if (names) this.#listedAtNs = nowNs;
    for (const member of this.#members) {
      try {
        member.drain.fill();
        member.failedReads = 0;
      } catch (error) {
        // One read of a changing header can be torn.
        member.failedReads++;
        if (member.failedReads >= MAX_FAILED_READS) this.#setAside(member, error);
      }
    }
    this.drains = [...this.#members]
      .filter((member) => member.failedReads === 0)
      .map((member) => member.drain);
  }

  /** Takes the rings that were deleted from the folder, or that the flight was reading, and that some process still has open. */
  *findOrphans(): Generator<void, void> {
    for (const rings of openRings(this.#dir)) {
      for (const { path, inode, wasHere } of rings) {
        if ([...this.#members].some(({ drain }) => drain.file.inode === inode)) continue;
        let file: RingFile | undefined;
        try {
          file = new RingFile(path, 'write');
          const { ringId } = file.identity;
          const isKnown =
            this.#writer.progress.placeOf(ringId) !== undefined || this.#earlierIds?.includes(ringId);
          if ((!wasHere && !isKnown) || file.cursors().isSetAside) throw new Error("it is not this flight's");
          this.#add(file, undefined);
        } catch {
          // If the flight was reading it, `reportMissing` says so.
          file?.close();
        }
      }
      yield;
    }
  }

  /** For a flight that is taken over, after a `fill` and `findOrphans`. */
  reportMissing(): void {
    const drains = [...this.#members].map(({ drain }) => drain);
    for (const [ringId, detail] of missingRings(this.#writer.progress, drains))
      this.#lose(ringId, 'missing_ring', detail);
  }

  /** Returns a function that counts the records that have been published by now, and are not yet read or counted as dropped. */
  markEnd(): () => number {
    this.fill();
    const goals = new Map<RingDrain, number>();
    this.#forEach((drain) => goals.set(drain, drain.file.cursors().nextSeq));
    // A producer that was killed inside `publish` leaves its next seq one too high, with nothing to read.
    const hasMore = ({ reader, isBehind }: RingDrain) =>
      isBehind || reader.isRetrying || reader.lostThrough > reader.nextSeq;
    return () =>
      this.drains
        .filter(hasMore)
        .reduce((sum, drain) => sum + Math.max(0, (goals.get(drain) ?? 0) - drain.reader.nextSeq), 0);
  }

  release(nowNs: number): void {
    this.#forEach((drain) => drain.release(nowNs));
  }

  /** Tells each producer that it is being recorded. */
  beat(): void {
    this.#forEach((drain) => drain.file.beat());
  }

  /** Goes back to the writer's progress after a rollback. */
  rewind(): void {
    this.#forEach((drain) => drain.rewind(this.#writer.progress));
    this.drains = [];
  }

  /**
   * Notices rings that were deleted, replaced or truncated. Of those that are on disk and have no producer, it clears
   * away the oldest, until `bytesToFree` are free. Call it after a release. Returns true if some ring goes only
   * once the flight on disk says that it is done with.
   */
  tidy(bytesToFree: number): boolean {
    for (const [name, inode] of this.#inodes) {
      const isSame = this.#stat(name)?.ino === inode;
      if (!isSame || this.#refused.has(name)) this.#inodes.delete(name);
      if (!isSame) this.#refused.delete(name);
    }
    for (const member of this.#members) {
      if (member.name !== undefined && this.#inodes.get(member.name) !== member.drain.file.inode)
        member.name = undefined;
      if (!member.drain.file.isWhole) this.#setAside(member, new RingDamage('it is truncated'));
    }
    const idle = [...this.#members].filter(({ drain }) => drain.isSettled && !drain.file.hasLiveOwner);
    const due = ringsToClear(idle, bytesToFree);
    for (const member of due) this.#clear(member);
    return due.some((member) => this.#members.has(member));
  }

  /** Lets another recorder take the rings, and keeps them open, so that it can find those without a name. */
  handOver(): void {
    for (const { drain } of this.#members) drain.file.stopReading();
  }

  close(): void {
    for (const { drain } of this.#members) drain.file.close();
    this.#members.clear();
    this.drains = [];
  }

  #forEach(step: (drain: RingDrain) => void): void {
    for (const member of this.#members) {
      try {
        step(member.drain);
      } catch (error) {
        this.#setAside(member, error);
      }
    }
  }

  /** Undefined if the folder cannot be listed. The rings that are open then go on being read. */
  #names(): string[] | undefined {
    return attempt(() => (this.#isFolderOurs() ? listRings(this.#dir) : undefined));
  }

  #stat(name: string): Stats | undefined {
    try {
      return lstatSync(join(this.#dir, name));
    } catch {
      return undefined;
    }
  }

  #adopt(name: string): void {
    let file: RingFile | undefined;
    try {
      file = new RingFile(join(this.#dir, name), 'write');
      const { inode } = file;
      // The folder was moved away and back, or the ring renamed.
      const known = [...this.#members].find(
        ({ drain }) => drain.file.inode === inode && drain.ringId === file?.identity.ringId,
      );
      if (known) {
        known.name = name;
        file.close();
      } else {
        this.#add(file, name);
      }
      this.#inodes.set(name, inode);
      this.#refused.delete(name);
    } catch (error) {
      file?.close();
      if (errorCode(error) !== 'ENOENT') this.#refuse(name, error);
    }
  }

  #add(file: RingFile, name: string | undefined): void {
    const { producerId, ringId } = file.identity;
    if (this.#members.size >= MAX_RINGS)
      throw new Error(`there are more than ${MAX_RINGS} rings. Use fewer producers.`);
    if (producerId === RECORDER_PRODUCER_ID) throw new RingDamage("it has the recorder's own producer id");
    const duplicate = [...this.#members].find(({ drain }) => drain.ringId === ringId);
    if (duplicate && !isOriginal(file, duplicate.drain.file)) throw new RingDamage(IS_A_COPY);
    if (!file.startReading()) throw new Error('another recorder is reading it. Stop the other companion.');
    // The duplicate is then the copy, put in the place of the ring that its producer went on writing to.
    const places = duplicate ? { placeOf: () => duplicate.drain.place } : this.#writer.progress;
    const drain = new RingDrain(file, places);
    const isNew = name !== undefined && !this.#refused.has(name) && !duplicate;
    if (isNew) drain.readThroughNs = this.#listedAtNs;
    if (duplicate?.name !== undefined) this.#renameAsDamaged(duplicate.name);
    if (duplicate) this.#drop(duplicate);
    file.beat();
    this.#members.add({ drain, name, failedReads: 0, wokeAtNs: drain.reader.cursors.wokeAtNs });
  }

  #refuse(name: string, error: unknown): void {
    const found = this.#stat(name);
    this.#inodes.set(name, found?.ino ?? 0);
    const isDenied = ['EACCES', 'EPERM'].includes(errorCode(error) ?? '');
    const reason = isDenied && found ? describeDenial(found) : errorMessage(error);
    const detail = `The ring ${JSON.stringify(join(this.#dir, name))} is not recorded: ${reason}`;
    if (error instanceof RingDamage) {
      const isRuined = found?.isFile() === true && error.message !== IS_A_COPY;
      const hadProducer = isRuined && attempt(() => stopProducerOf(join(this.#dir, name))) === true;
      this.#renameAsDamaged(name);
      // What was ruined before the flight began is no loss of this flight's, unless its producer is still there.
      const isLoss = isRuined && (hadProducer || this.#hasListed || this.#earlierIds);
      if (isLoss) this.#writer.addLoss('damaged_ring', null, detail);
      this.#onFault('ring_damaged', detail);
      return;
    }
    if (this.#refused.get(name) !== reason)
      this.#onFault(found?.isFile() ? 'ring_unreadable' : 'ring_damaged', detail);
    this.#refused.set(name, reason);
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
    const detail = `The ring of ${producerId} is set aside, and its unread records are lost: ${errorMessage(error)}`;
    this.#lose(file.identity.ringId, 'damaged_ring', detail);
  }

  #lose(ringId: string, cause: 'missing_ring' | 'damaged_ring', detail: string): void {
    this.#writer.addLoss(cause, null, detail);
    this.#writer.forgetRing(ringId);
    this.#onFault('ring_damaged', detail);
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
    if (!this.#writer.forgetRing(drain.ringId)) return;
    try {
      if (!tryLockByte(drain.file.fd, OWNER_BYTE)) return;
      // Its producer may only have closed its descriptors, and must not go on publishing into a deleted file.
      if (!drain.isClosed) drain.file.markSetAside();
      drain.fill();
      if (!drain.isSettled) {
        unlockByte(drain.file.fd, OWNER_BYTE);
        return;
      }
      if (name !== undefined) rmSync(join(this.#dir, name), { force: true });
      if (name !== undefined) this.#inodes.delete(name);
    } catch {
      // It holds nothing unread, so leaving it behind loses nothing.
    }
    this.#drop(member);
  }

  #drop(member: Member): void {
    member.drain.file.close();
    this.#members.delete(member);
    this.drains = this.drains.filter((drain) => drain !== member.drain);
  }
}

/** Of two files with one ring id. */
const isOriginal = (file: RingFile, duplicate: RingFile) =>
  !duplicate.hasLiveOwner && (file.hasLiveOwner || file.cursors().nextSeq > duplicate.cursors().nextSeq);

function describeDenial({ uid, gid, mode }: Stats): string {
  const ownUid = process.geteuid?.();
  const ownGid = process.getegid?.();
  const permissions = (mode & 0o777).toString(8);
  return `permission is denied. It belongs to user ${uid} and group ${gid}, with mode ${permissions}, and the companion runs as user ${ownUid}. Run "chgrp ${ownGid}" and "chmod g+rw" on it as root, and its records are taken. To keep that from happening again, give its folder that group and "chmod g+s".`;
}
