import {
  builtinKinds,
  errorCode,
  errorMessage,
  type Manifest,
  type RecorderStatus,
} from '@flight-companion/contracts';
import { Backoff } from '@flight-companion/runtime';
import { segmentIndexes, segmentIndexOf } from '../flight/names.js';
import type { Deletion, FlightEnding } from '../flight/progress.js';
import type { RingDrain } from '../flight/ring-drain.js';
import type { Fault } from '../flight/transcriber.js';
import { FlightWriter } from '../flight/writer.js';
import type { RepairedSegment } from '../recovery/repair-segment.js';
import { sealFlight } from '../recovery/seal-flight.js';
import { RetentionEnforcer } from '../retention/enforcer.js';
import { flownOf } from '../retention/worth.js';
import { FlightFolder } from './flight-folder.js';
import { Pacing } from './pacing.js';
import type { RecorderParts } from './parts.js';
import type { FlightMemory } from './protocol.js';
import type { Job } from './recovery-queue.js';
import { RingSet } from './ring-set.js';
import { SilenceWatch } from './silence-watch.js';
import { Upkeep } from './upkeep.js';

const { RecorderFault } = builtinKinds;
const WRITE_BACKOFF = { firstMs: 40, maxMs: 500 };
/** The last drain stops after this long. What is left stays in the rings, for the next flight. */
const FINAL_DRAIN_NS = 5e9;

/** One flight's recording, advanced by calls to `poll`. It owns no timer, so a test can drive it. */
export class Recorder {
  /** Segments of this flight that the recovery thread has finished, by index. */
  readonly repaired = new Map<number, RepairedSegment>();
  readonly retention: RetentionEnforcer;
  readonly writer: FlightWriter;
  readonly folder: FlightFolder;
  readonly rings: RingSet;
  /** Set while writes are failing. */
  writeError: { readonly message: string; readonly code: string | undefined } | null = null;
  /** Something has become durable that the companion should hear of at once. The caller clears it. */
  hasNews = false;
  readonly #parts: RecorderParts;
  readonly #pacing: Pacing;
  readonly #silence: SilenceWatch;
  readonly #upkeep: Upkeep;
  readonly #backoff = new Backoff(WRITE_BACKOFF);
  #hasCommitted = false;
  #hasUnfinishedSegments: boolean;
  #hasUnrecordedDeletions = true;

  constructor(parts: RecorderParts) {
    const { clock, flight, settings, limits, report, recoveryQueue, claim, memory } = (this.#parts = parts);
    const { dir, manifest, tail } = flight;
    const folder = (this.folder = new FlightFolder(parts.disk, dir, manifest));
    const fault = (name: Fault, detail: string) => this.#fault(name, detail);
    const hadEnded = tail.progress.ending !== undefined;
    tail.progress.ending = undefined;
    const writer = (this.writer = new FlightWriter({
      disk: folder.disk,
      dir,
      flight: manifest,
      progress: tail.progress,
      nextIndex: tail.nextIndex,
      resumePoint: { ...tail.end, is_loss: false },
      segmentBytes: limits.segmentBytes,
      liveFromNs: clock.monotonicNs(),
      nowNs: () => clock.monotonicNs(),
      onFault: fault,
      onPeriodic: (drain, kind, periodMs) => {
        // What waited in a ring for this flight says nothing of its producer now.
        if (drain.timeNs >= manifest.started_mono_ns) this.#silence.hear(drain, kind, periodMs, drain.timeNs);
      },
    }));
    const rings = (this.rings = new RingSet(settings.config.runtime_dir, writer, fault, memory?.ringIds));
    this.#pacing = new Pacing(settings.config.sync_interval_ms, clock.monotonicNs());
    this.#silence = new SilenceWatch(writer.note.bind(writer), report);
    this.#silence.takeOver(memory?.watched ?? [], clock.monotonicNs());
    this.#hasUnfinishedSegments = flight.isResumed;
    this.retention = new RetentionEnforcer({
      disk: folder.disk,
      flightsDir: settings.config.flights_dir,
      dir,
      manifest,
      limits,
      report,
      indexes: () => ({ open: writer.segmentIndex, lastDurable: writer.synced.index }),
      flown: () =>
        flownOf(writer.progress.arming, (clock.monotonicNs() - flight.manifest.started_mono_ns) / 1e9),
      onInterrupted: (interrupted) => recoveryQueue.recover(interrupted),
      isBusy: (victim) =>
        'index' in victim
          ? isRepairing(recoveryQueue.running, victim.index)
          : recoveryQueue.has((job) => job.dir === victim.dir),
      recordDeletions: (deletions) => this.#recordDeletions(deletions),
    });
    this.#upkeep = new Upkeep({ ...parts, writer, rings, folder, retention: this.retention, fault });

    writer.inherit(tail.latched);
    for (const deletion of claim.handover.unrecordedDeletions(manifest.flight_id))
      writer.noteDeletion(deletion);
    if (flight.isResumed)
      writer.note(RecorderFault, {
        fault: 'restarted',
        detail: 'The recorder has taken up the flight again.',
      });
    if (flight.lostFlight !== undefined) {
      writer.addLoss('missing_flight', null, flight.lostFlight);
      fault('files_lost', flight.lostFlight);
    }
    if (!memory && !flight.isResumed) return;
    rings.fill();
    Array.from(rings.findOrphans());
    if (!hadEnded) rings.reportMissing();
  }

  /**
   * Does what is due, and returns the milliseconds until the next call. Failures of the disk never escape.
   * With `mayDoze`, the caller promises to call sooner if a ring appears or a producer wakes it.
   */
  poll(mayDoze = false): number {
    const { clock } = this.#parts;
    const isBehind = this.#attempt(() => this.#record(false, mayDoze));
    const hasChores = this.#keepUp();
    // Chores do not hurry a disk that is failing.
    if (isBehind === undefined) return this.#backoff.next();
    return isBehind || hasChores
      ? 0
      : this.#pacing.delayMs(this.writer, clock.monotonicNs(), this.#silence.dueNs);
  }

  /**
   * Drains the rings, unless `drains` is false, and writes the footer.
   * Returns false if the disk refuses; it can be called again.
   */
  end(ending: FlightEnding, drains = true): boolean {
    const { clock, claim, flight } = this.#parts;
    const giveUpNs = clock.monotonicNs() + FINAL_DRAIN_NS;
    this.#upkeep.checkClock();
    const hasEnded = this.#attempt(() => {
      const unread = this.rings.markEnd();
      if (drains) {
        do this.#record(true);
        while (unread() > 0 && clock.monotonicNs() < giveUpNs);
      }
      this.writer.take([]);
      const left = unread();
      const detail = `${left} records could not be written before the flight ended. Those that their rings still hold go into the next flight, unless the board restarts first.`;
      if (left > 0) this.writer.progress.addLoss('left_in_rings', left, detail);
      this.writer.end(ending);
      this.#commit();
      this.writer.finishSegment();
      return true;
    });
    if (!hasEnded) {
      this.#keepUp();
      return false;
    }
    // From here on the rings' records are the next flight's.
    if (claim.handover.active()?.flight_id === flight.manifest.flight_id) claim.handover.clearActive();
    this.rings.tidy(0);
    return true;
  }

  /** After `end`, and once the recovery thread and retention have left this flight alone. */
  seal(ending: FlightEnding): Manifest {
    const { flight, claim } = this.#parts;
    const { progress, finished, segmentIndex: segmentCount } = this.writer;
    const known = new Map([...this.repaired, ...finished]);
    const { dir, manifest } = flight;
    const sealed = sealFlight(this.folder.disk, dir, { manifest, progress, ending, known, segmentCount });
    claim.handover.forget(manifest.flight_id);
    return sealed;
  }

  /** Lets go of the flight's disk and of the rings, which stay open until `close`. */
  abandon(): void {
    this.rings.handOver();
    this.#releaseDisk();
  }

  close(): void {
    this.rings.close();
    this.#releaseDisk();
  }

  /** What another recorder needs, to take over from this one. */
  memory(mountPoint: string): FlightMemory {
    const flightId = this.#parts.flight.manifest.flight_id;
    const { synced } = this.writer;
    return {
      flightId,
      mountPoint,
      synced,
      status: this.status(),
      watched: this.#silence.watched,
      ringIds: this.rings.ids,
    };
  }

  status(): RecorderStatus {
    const { flight, reserve, clock } = this.#parts;
    const { progress } = this.writer;
    return {
      flight_number: flight.manifest.flight_number,
      flight_dir: flight.dir,
      started_mono_ns: flight.manifest.started_mono_ns,
      flight_bytes: this.retention.earlierSegmentBytes + this.writer.segmentBytes,
      disk_free_bytes: this.retention.freeBytes,
      disk_size_bytes: this.retention.diskBytes,
      is_disk_nearly_full: this.retention.isNearlyFull,
      write_error: this.writeError?.message ?? null,
      producers: progress.producers(),
      losses: [...progress.losses.map(({ detail }) => detail), ...this.#upkeep.lostFiles],
      reserve_left_bytes: reserve?.isInUse ? reserve.leftBytes : null,
      silent_kinds: this.#silence.silences(clock.monotonicNs()),
      ...(progress.arming && { sorties: progress.arming.sorties }),
    };
  }

  #releaseDisk(): void {
    this.#parts.reserve?.close(!this.folder.isGone);
    this.#parts.flight.unlock();
  }

  #keepUp(): boolean {
    return this.#upkeep.step(this.#parts.clock.monotonicNs(), this.writeError === null, (check) =>
      this.#attempt(check),
    );
  }

  /** One turn through the rings. Returns true when they have more. */
  #record(mustSync: boolean, mayDoze = false): boolean {
    const { writer } = this;
    const { clock, settings, reserve } = this.#parts;
    const startNs = clock.monotonicNs();
    this.rings.fill();
    const { drains } = this.rings;
    const fullest = drains.reduce((most, drain) => Math.max(most, shareInUse(drain)), 0);
    this.#pacing.notePoll(startNs, fullest, mayDoze && this.rings.allWake);
    writer.take(drains);
    this.#silence.check(drains, startNs);
    const mustRotate = writer.isSegmentFull || writer.segmentAgeNs >= settings.config.segment_max_age_s * 1e9;
    const isBehind = drains.some((drain) => drain.isBehind);
    // A retry that wrote only notes would pass for a success, and leave a tiny segment behind each time.
    if (this.writeError !== null && isBehind && writer.unsyncedBytes === 0 && !mustRotate) return true;
    // A failure takes back all that is not synced, and on a full disk the space would not come back.
    const isCostly = reserve?.isInUse === true && writer.unsyncedBytes > 0;
    const isForced = mustSync || isCostly || mustRotate || !this.#hasCommitted || this.writeError !== null;
    if (!writer.isDirty || isForced || this.#pacing.isSyncDue(writer, drains, clock.monotonicNs()))
      this.#commit();
    if (mustRotate) writer.finishSegment();
    this.#upkeep.isDue ||= mustRotate;
    return mustRotate || fullest > 1 / 8 || isBehind;
  }

  #commit(): void {
    const { clock, flight, report, claim } = this.#parts;
    const { writer } = this;
    if (writer.isDirty) {
      const startNs = clock.monotonicNs();
      const { index } = writer.synced;
      const { hasUrgent } = writer.backlog;
      writer.commit();
      this.#pacing.noteSync(startNs, clock.monotonicNs(), hasUrgent);
      this.hasNews ||= writer.synced.index !== index || (this.#silence.hasChanged && !writer.hasNotes);
      this.#silence.hasChanged &&= writer.hasNotes;
      this.#hasCommitted = true;
      if (this.writeError !== null) {
        report('INFO', 'recorder.write_resumed', 'The disk takes writes again.');
        // Without a heartbeat, a producer does not wake the recorder for a burst.
        this.#upkeep.isDue = true;
      }
      this.writeError = null;
      this.#backoff.reset();
      if (this.#hasUnrecordedDeletions) claim.handover.clearUnrecordedDeletions(flight.manifest.flight_id);
      this.#hasUnrecordedDeletions = false;
      if (this.#hasUnfinishedSegments) this.#queueRepairs();
    }
    this.rings.release(clock.monotonicNs());
  }

  /** Runs a step that writes. If it fails, everything since the last sync is taken back, to be read again. */
  #attempt<T>(step: () => T): T | undefined {
    try {
      return step();
    } catch (error) {
      this.writer.rollBack();
      this.rings.rewind();
      this.#hasUnfinishedSegments = this.#upkeep.isDue = true;
      const detail = errorMessage(error);
      if (this.writeError === null) {
        this.writer.note(RecorderFault, { fault: 'write_failed', detail });
        const message = `Cannot write the flight: ${detail}. Records wait in their rings while the recorder retries in a new segment.`;
        this.#parts.report('ERROR', 'recorder.write_failed', message, { errno: errorCode(error) ?? null });
      }
      this.writeError = { message: detail, code: errorCode(error) };
      return undefined;
    }
  }

  /** If the deletions can be kept neither in the flight nor in the runtime directory, this throws and they are not done. */
  #recordDeletions(deletions: readonly Deletion[]): void {
    const { recoveryQueue, claim, flight } = this.#parts;
    this.folder.assertInPlace();
    for (const deletion of deletions) {
      this.writer.noteDeletion(deletion);
      const index = segmentIndexOf(deletion.segment ?? '') ?? -1;
      recoveryQueue.cancel((job) => isRepairing(job, index));
      this.repaired.delete(index);
    }
    if (this.writeError === null && this.#attempt(() => this.#record(true)) !== undefined) return;
    claim.handover.addUnrecordedDeletions(flight.manifest.flight_id, deletions);
    this.#hasUnrecordedDeletions = true;
  }

  #queueRepairs(): void {
    const { disk, flight, recoveryQueue } = this.#parts;
    const { segmentIndex, finished, progress } = this.writer;
    this.#hasUnfinishedSegments = false;
    for (const index of segmentIndexes(disk, flight.dir).reverse()) {
      const isDone =
        index >= segmentIndex ||
        index < progress.firstSegment ||
        finished.has(index) ||
        this.repaired.has(index);
      if (!isDone && !recoveryQueue.has((job) => isRepairing(job, index)))
        recoveryQueue.add({ type: 'repair', dir: flight.dir, index });
    }
  }

  #fault(fault: Fault, detail: string): void {
    this.writer.note(RecorderFault, { fault, detail });
    this.#parts.report('WARN', `recorder.${fault}`, detail);
  }
}

const isRepairing = (job: Job | undefined, index: number) => job?.type === 'repair' && job.index === index;
const shareInUse = ({ reader, file }: RingDrain) => reader.backlogBytes / file.identity.capacity;
