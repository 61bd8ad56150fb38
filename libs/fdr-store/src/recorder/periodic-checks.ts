import { succeeds } from '@flight-companion/runtime';
import { bootId } from '@flight-companion/runtime/shm';
import { latchedKey } from '../flight/latched.js';
import type { Fault } from '../flight/transcriber.js';
import type { FlightWriter } from '../flight/writer.js';
import { BOOT_RECORDED_S, bootIn } from '../reading/next-start.js';
import type { RetentionEnforcer } from '../retention/enforcer.js';
import { Housekeeping } from './housekeeping.js';
import { ClockWatch } from './clock-watch.js';
import type { FlightFolder } from './flight-folder.js';
import type { RecorderParts } from './parts.js';
import type { RingSet } from './ring-set.js';
import { clearDebris, measureSpace } from './runtime-space.js';

const PERIOD_NS = 1e9;
const MAX_LOST_FILES = 10;
/** How many of this boot's flights are searched for a latched record that its producer published before this one. */
const MAX_LATCHED_FLIGHTS = 8;

export interface PeriodicCheckParts extends RecorderParts {
  readonly writer: FlightWriter;
  readonly rings: RingSet;
  readonly folder: FlightFolder;
  readonly retention: RetentionEnforcer;
  /** Notes it in the flight, and warns. */
  readonly fault: (fault: Fault, detail: string) => void;
}

/** All that a recorder does besides recording: once a second the quick checks, and the long jobs in slices. */
export class PeriodicChecks {
  readonly #parts: PeriodicCheckParts;
  readonly #housekeeping: Housekeeping;
  readonly #clockWatch: ClockWatch;
  readonly #reportedDrops = new Map<string, number>();
  readonly #lostFiles: string[] = [];
  #nextNs = -Infinity;
  #isRuntimeDirOurs = true;
  #wasRuntimeDirFull = false;
  #lastSynced: FlightWriter['synced'] | undefined;
  /** The runtime directory names this flight as the rings' owner, which takes a little space there. */
  #isNamedAsActive = false;
  #wasOnReserve = false;
  #hasInherited = false;
  /** Earlier flights are sealed with what this start finds, so their recovery waits for that until then. */
  #recoverFromNs: number;

  constructor(parts: PeriodicCheckParts) {
    const { clock, flight, writer, rings } = parts;
    this.#parts = parts;
    this.#recoverFromNs = clock.monotonicNs() + (parts.settings.expectsBoot ? BOOT_RECORDED_S * 1e9 : 0);
    this.#housekeeping = new Housekeeping(clock);
    this.#clockWatch = new ClockWatch(clock, flight.manifest, writer.progress.clockOffsetS ?? 0);
    for (const each of writer.progress.producers())
      this.#reportedDrops.set(each.producer_id, each.dropped + each.refused);
    if (!parts.handoverState && !flight.isResumed)
      this.#housekeeping.start('orphans', () => rings.findOrphans());
  }

  /** A sentence for each of the first segments that someone else has removed or changed. */
  get lostFiles(): readonly string[] {
    return this.#lostFiles;
  }

  /** False while it is gone and cannot be made again, or another companion has it. */
  get isRuntimeDirOurs(): boolean {
    return this.#isRuntimeDirOurs;
  }

  /** Makes the next `step` do the checks, whatever the time. */
  runSoon(): void {
    this.#nextNs = -Infinity;
  }

  /** `checkFiles` runs the given check as a write, whose failure the recorder handles. Returns true when there is more to do at once. */
  step(nowNs: number, isWriting: boolean, checkFiles: (check: () => void) => unknown): boolean {
    const { rings, folder, reserve } = this.#parts;
    if (nowNs >= this.#nextNs) {
      this.#nextNs = nowNs + PERIOD_NS;
      this.checkClock();
      this.#checkRuntimeDir();
      this.#reportDrops();
      this.#reportReserve();
      this.#keepRuntimeSpace();
      if (isWriting) rings.beat();
      checkFiles(() => this.#checkFiles(isWriting));
      if (reserve) this.#housekeeping.start('reserve', () => reserve.fill());
      this.#housekeeping.start('retention', () => this.#retain(nowNs, isWriting));
    }
    return !folder.isGone && this.#housekeeping.runSlice();
  }

  checkClock(): void {
    const step = this.#clockWatch.check();
    if (step) this.#parts.writer.noteClockStep(step);
  }

  *#retain(nowNs: number, isWriting: boolean): Generator<void, void> {
    const { retention, recoveryQueue, writer } = this.#parts;
    yield* retention.pass();
    // What the kernel logged before the start comes at about the same time, and is on disk by the next check.
    if (this.#recoverFromNs > nowNs + PERIOD_NS && bootIn(writer.latched))
      this.#recoverFromNs = nowNs + PERIOD_NS;
    // A full disk may need an interrupted flight out of the way.
    if (recoveryQueue.isHolding && (nowNs >= this.#recoverFromNs || !isWriting))
      recoveryQueue.startRecoveries(retention.sparedBytes);
    if (!this.#hasInherited) this.#inheritLatched();
  }

  /** A producer that published its calibration into an earlier flight, and still runs, will not do so again. */
  #inheritLatched(): void {
    const { rings, retention, recoveryQueue } = this.#parts;
    this.#hasInherited = true;
    const keys = rings.drains
      .filter((drain) => drain.isFromEarlierFlight && drain.file.hasLiveOwner)
      .flatMap(({ producerId, reader }) =>
        reader.kinds.flatMap((kind) => (kind?.latched ? [latchedKey(producerId, kind.name)] : [])),
      );
    const thisBoot = bootId();
    const flights = retention.inventory.flights
      .filter((flight) => flight.bootId === thisBoot)
      .slice(-MAX_LATCHED_FLIGHTS);
    const [dir, ...olderDirs] = flights.map((flight) => flight.dir).reverse();
    if (keys.length > 0 && dir !== undefined) recoveryQueue.add({ type: 'latched', dir, olderDirs, keys });
  }

  #checkFiles(isWriting: boolean): void {
    const { folder, writer, fault } = this.#parts;
    folder.assertInPlace();
    if (!isWriting) return;
    writer.checkSegment();
    if (folder.restoreManifest())
      fault('files_lost', "The flight's manifest was deleted or changed, and is written again.");
    const lost = folder.lostSegments(writer.segmentIndex, writer.progress.gaps, writer.finished);
    if (lost.length === 0) return;
    const others = lost.length > 1 ? ` and ${lost.length - 1} more` : '';
    const detail = `Something other than retention has deleted or changed ${lost[0] ?? ''}${others} of this flight, and records are lost with it.`;
    if (this.#lostFiles.length < MAX_LOST_FILES) this.#lostFiles.push(detail);
    fault('files_lost', detail);
  }

  #checkRuntimeDir(): void {
    const { claim, rings, fault } = this.#parts;
    const state = claim.renew();
    const wasOurs = this.#isRuntimeDirOurs;
    this.#isRuntimeDirOurs = state !== 'lost';
    if (state === 'held' || (state === 'lost' && !wasOurs)) return;
    if (state === 'retaken') {
      this.#isNamedAsActive = false;
      this.#housekeeping.start('orphans', () => rings.findOrphans());
    }
    const outcome =
      state === 'retaken'
        ? 'It is in use again'
        : 'New producers may not be recorded (it cannot be made again, or another companion has it)';
    fault(
      'runtime_dir_lost',
      `The runtime directory ${claim.handover.dir} was removed or replaced. ${outcome}, and the rings that were open are still read. If a logout did this, set RemoveIPC=no in logind.conf, or use a folder in /run.`,
    );
  }

  #keepRuntimeSpace(): void {
    const { claim, flight, rings, writer, fault } = this.#parts;
    const { handover } = claim;
    const { shortfallBytes, isFull } = measureSpace(handover.dir);
    // Only a drain that is settled is cleared, and nothing of such a drain is uncommitted.
    const isWaitingForSync = rings.tidy(shortfallBytes);
    if (!this.#isRuntimeDirOurs) return;
    clearDebris(handover.dir, shortfallBytes > 0);
    this.#isNamedAsActive ||= succeeds(() => handover.setActive(flight.manifest.flight_id, flight.dir));
    // The fault is also what brings a sync, in a flight in which no producer has the room to record.
    const isStuck =
      isWaitingForSync && shortfallBytes > 0 && writer.synced === this.#lastSynced && !writer.hasNotes;
    if ((isFull && !this.#wasRuntimeDirFull) || isStuck)
      fault(
        'runtime_dir_full',
        `The runtime directory ${handover.dir} is nearly full, so a program that starts now may get no ring. Enlarge it, or give the rings a smaller capacity.`,
      );
    this.#wasRuntimeDirFull = isFull;
    this.#lastSynced = writer.synced;
  }

  #reportReserve(): void {
    const { reserve, report, fault } = this.#parts;
    if (!reserve || reserve.isInUse === this.#wasOnReserve) return;
    this.#wasOnReserve = reserve.isInUse;
    if (!reserve.isInUse) return report('INFO', 'recorder.disk_has_room', 'The flights disk has room again.');
    const leftMb = (reserve.leftBytes / 1e6).toFixed(1);
    fault(
      'disk_full',
      `The flights disk is full. Recording goes on in a reserve, of which ${leftMb} MB is left. Free some space.`,
    );
  }

  #reportDrops(): void {
    for (const { producer_id, dropped, refused } of this.#parts.writer.progress.producers()) {
      if (dropped + refused <= (this.#reportedDrops.get(producer_id) ?? 0)) continue;
      this.#reportedDrops.set(producer_id, dropped + refused);
      const message = `${producer_id} has lost records in this flight: ${dropped} dropped from a full ring, ${refused} refused as invalid.`;
      this.#parts.report('WARN', 'recorder.records_lost', message, { producer_id, dropped, refused });
    }
  }
}
