// The invariants of recording, from the open flight to its footer. `FlightWriter` has those of the bytes on disk.
// 1. A ring's space is released only after a sync of all that has been read from it.
// 2. Every step that writes records runs inside `#attempt`. If it fails, the writer and the rings go back to the last
//    sync, so a record is read again and never skipped or written twice.
// 3. A deletion is synced to the flight, or kept in the runtime directory, before its files go.
// 4. `poll` and `end` never throw for a failing disk. The state becomes `failing`, until a sync succeeds.
// 5. `revision` follows what is synced, so a change in it is one that a crash cannot take back.
import {
  builtinKinds,
  errorCode,
  errorMessage,
  incidentOf,
  type Manifest,
  type RecorderStatus,
} from '@flight-companion/contracts';
import { Backoff } from '@flight-companion/runtime';
import { segmentIndexOf } from '../flight/names.js';
import type { Deletion, FlightEnding } from '../flight/progress.js';
import type { RingDrain } from '../flight/ring-drain.js';
import type { Fault } from '../flight/transcriber.js';
import { FlightWriter } from '../flight/writer.js';
import { sealFlight } from '../recovery/seal-flight.js';
import { RetentionEnforcer } from '../retention/enforcer.js';
import { FlightFolder } from './flight-folder.js';
import { Pacing } from './pacing.js';
import type { RecorderParts } from './parts.js';
import { PeriodicChecks } from './periodic-checks.js';
import type { HandoverState } from './protocol.js';
import { RingSet } from './ring-set.js';
import { SegmentDeadline } from './segment-deadline.js';
import { SegmentRepairs } from './segment-repairs.js';
import { SilenceWatch } from './silence-watch.js';

const { IncidentRecord, RecorderFault } = builtinKinds;
/** The recorder's own faults that somebody will want explained, as the types and sources of incidents. */
const INCIDENTS: Partial<Record<Fault, readonly [type: string, source: string]>> = {
  write_failed: ['disk_failed', 'board'],
  disk_full: ['disk_full', 'board'],
  files_lost: ['files_lost', 'board'],
  restarted: ['recorder_restarted', 'companion'],
};
const WRITE_BACKOFF = { firstMs: 40, maxMs: 500 };
/** The last drain stops after this long. What is left stays in the rings, for the next flight. */
const FINAL_DRAIN_NS = 5e9;
/** A ring that is fuller than this is read again at once. */
const HURRY_AT_FILL = 1 / 8;

interface WriteError {
  readonly message: string;
  readonly code: string | undefined;
}

/** `starting` lasts until the first sync. Any failed write leads to `failing`, and any sync to `recording`. */
type WriteState =
  | { readonly name: 'starting' }
  | { readonly name: 'recording' }
  | { readonly name: 'failing'; readonly error: WriteError };

type SyncReason = 'requested' | 'not_yet_recording' | 'segment_ends' | 'on_reserve' | 'due';

/** One flight's recording, advanced by calls to `poll`. It owns no timer, so a test can drive it. */
export class Recorder {
  readonly retention: RetentionEnforcer;
  readonly writer: FlightWriter;
  readonly folder: FlightFolder;
  readonly rings: RingSet;
  readonly repairs: SegmentRepairs;
  readonly #parts: RecorderParts;
  readonly #pacing: Pacing;
  readonly #silence: SilenceWatch;
  readonly #checks: PeriodicChecks;
  readonly #segmentDeadline = new SegmentDeadline();
  readonly #backoff = new Backoff(WRITE_BACKOFF);
  #state: WriteState = { name: 'starting' };
  #syncedSilenceRevision = 0;
  /** The runtime directory may keep deletions, which the next sync puts into the flight. */
  #mayHaveSavedDeletions = true;

  constructor(parts: RecorderParts) {
    const { clock, flight, settings, limits, report, recoveryQueue, handoverState } = parts;
    const { dir, manifest, tail } = flight;
    const folder = new FlightFolder(parts.disk, dir, manifest);
    const fault = (name: Fault, detail: string) => this.#fault(name, detail);
    const hadEnded = tail.progress.ending !== undefined;
    tail.progress.ending = undefined;
    const writer = new FlightWriter({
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
      onIncident: (atNs) => this.#segmentDeadline.noteIncident(atNs),
      onPeriodic: (drain, kind, periodMs) => {
        // What waited in a ring for this flight says nothing of its producer now.
        if (drain.timeNs >= manifest.started_mono_ns)
          this.#silence.noteRecord(drain, kind, periodMs, drain.timeNs);
      },
    });
    const isRuntimeDirOurs = () => this.#checks.isRuntimeDirOurs;
    const rings = new RingSet(
      settings.config.runtime_dir,
      writer,
      fault,
      handoverState?.ringIds,
      isRuntimeDirOurs,
    );
    this.#parts = parts;
    this.folder = folder;
    this.writer = writer;
    this.rings = rings;
    this.repairs = new SegmentRepairs(parts, writer);
    this.#pacing = new Pacing(settings.config.sync_interval_ms, clock.monotonicNs());
    this.#silence = new SilenceWatch(writer.note.bind(writer), report);
    this.#silence.takeOver(handoverState?.watched ?? [], clock.monotonicNs());
    this.retention = new RetentionEnforcer({
      disk: folder.disk,
      flightsDir: settings.config.flights_dir,
      dir,
      manifest,
      limits,
      report,
      indexes: () => ({ open: writer.segmentIndex, lastDurable: writer.synced.index }),
      incidents: () => writer.progress.incidents,
      onInterrupted: (interrupted) => recoveryQueue.recover(interrupted),
      isBusy: (victim) =>
        'index' in victim ? this.repairs.isRunning(victim.index) : recoveryQueue.needs(victim.dir),
      recordDeletions: (deletions) => this.#recordDeletions(deletions),
      onDeletionsDone: () => this.#checks.runSoon(),
    });
    this.#checks = new PeriodicChecks({
      ...parts,
      writer,
      rings,
      folder,
      retention: this.retention,
      fault,
    });
    this.#takeOver(hadEnded);
  }

  /** Undefined unless the state is `failing`. */
  get writeError(): WriteError | undefined {
    return this.#state.name === 'failing' ? this.#state.error : undefined;
  }

  /** Changes when the `handoverState` has changed in a way that the companion should learn of at once. */
  get revision(): string {
    return `${this.writer.synced.index} ${this.#syncedSilenceRevision}`;
  }

  /** Carries on from what an earlier recorder, or an earlier flight, has left. */
  #takeOver(hadEnded: boolean): void {
    const { flight, claim, handoverState } = this.#parts;
    const { writer, rings } = this;
    writer.inherit(flight.tail.latched);
    for (const deletion of claim.handover.unrecordedDeletions(flight.manifest.flight_id))
      writer.noteDeletion(deletion);
    if (flight.isResumed) this.#noteFault('restarted', 'The recorder has taken up the flight again.');
    if (flight.lostFlight !== undefined) {
      writer.addLoss('missing_flight', null, flight.lostFlight);
      this.#fault('files_lost', flight.lostFlight);
    }
    if (!handoverState && !flight.isResumed) return;
    rings.fill();
    Array.from(rings.findOrphans());
    if (!hadEnded) rings.reportMissing();
  }

  /**
   * Does what is due, and returns the milliseconds until the next call. Failures of the disk never escape.
   * With `maySleep`, the caller promises to call sooner if a ring appears or a producer wakes it.
   */
  poll(maySleep = false): number {
    const { clock } = this.#parts;
    const isBehind = this.#attempt(() => this.#record(false, maySleep));
    const hasHousekeeping = this.#runChecks();
    // A failing disk is retried after the back-off, whatever else there is to do.
    if (isBehind === undefined) return this.#backoff.next();
    if (isBehind || hasHousekeeping) return 0;
    return this.#pacing.delayMs(this.writer, clock.monotonicNs(), this.#silence.dueNs);
  }

  /**
   * Drains the rings, unless `drains` is false, and writes the footer.
   * Returns false if the disk refuses; it can be called again.
   */
  end(ending: FlightEnding, drains = true): boolean {
    const { clock, claim, flight } = this.#parts;
    const giveUpNs = clock.monotonicNs() + FINAL_DRAIN_NS;
    this.#checks.checkClock();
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
      this.#sync();
      this.writer.finishSegment();
      return true;
    });
    if (!hasEnded) {
      this.#runChecks();
      return false;
    }
    // From here on the rings' records are the next flight's.
    if (claim.handover.active()?.flight_id === flight.manifest.flight_id) claim.handover.clearActive();
    this.rings.tidy(Infinity);
    return true;
  }

  /** After `end`, and once the recovery thread and retention have left this flight alone. */
  seal(ending: FlightEnding): Manifest {
    const { flight, claim } = this.#parts;
    const { progress, finished, segmentIndex: segmentCount } = this.writer;
    const known = new Map([...this.repairs.repaired, ...finished]);
    const { dir, manifest } = flight;
    const { sparedBytes } = this.retention;
    const sealed = sealFlight(this.folder.disk, dir, {
      manifest,
      progress,
      ending,
      known,
      segmentCount,
      sparedBytes,
    });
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
  handoverState(mountPoint: string): HandoverState {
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
      ...this.retention.diskStatus,
      write_error: this.writeError?.message ?? null,
      producers: progress.producers(),
      losses: [...progress.losses.map(({ detail }) => detail), ...this.#checks.lostFiles],
      reserve_left_bytes: reserve?.isInUse ? reserve.leftBytes : null,
      silent_kinds: this.#silence.silences(clock.monotonicNs()),
      ...(progress.arming && { sorties: progress.arming.sorties }),
    };
  }

  #releaseDisk(): void {
    this.#parts.reserve?.close(!this.folder.isGone);
    this.#parts.flight.unlock();
  }

  /** Returns true when there is more housekeeping to do at once. */
  #runChecks(): boolean {
    const isWriting = this.#state.name !== 'failing';
    return this.#checks.step(this.#parts.clock.monotonicNs(), isWriting, (check) => this.#attempt(check));
  }

  /** One turn through the rings. Returns true when they have more. */
  #record(mustSync: boolean, maySleep = false): boolean {
    const { writer } = this;
    const { clock, settings } = this.#parts;
    const startNs = clock.monotonicNs();
    this.rings.fill();
    const { drains } = this.rings;
    const fullest = drains.reduce((most, drain) => Math.max(most, shareInUse(drain)), 0);
    this.#pacing.notePoll(startNs, fullest, maySleep && this.rings.allWake);
    writer.take(drains);
    this.#silence.check(drains, startNs);

    const isBehind = drains.some((drain) => drain.isBehind);
    const isOld = writer.segmentAgeNs >= settings.config.segment_max_age_s * 1e9;
    const mustRotate = writer.isSegmentFull || isOld || this.#segmentDeadline.isDue(startNs);
    const isEmptyRetry = this.#state.name === 'failing' && isBehind && writer.unsyncedBytes === 0;
    // A retry that wrote only notes would pass for a success, and leave a tiny segment behind each time.
    if (isEmptyRetry && !mustRotate) return true;

    // With nothing to write, `#sync` only releases.
    if (!writer.isDirty || this.#syncReason(mustSync, mustRotate) !== undefined) this.#sync();
    if (mustRotate) {
      writer.finishSegment();
      this.#segmentDeadline.noteFinished(startNs);
      this.#checks.runSoon();
    }
    return mustRotate || fullest > HURRY_AT_FILL || isBehind;
  }

  /** Why what has been read must be synced now, if it must. */
  #syncReason(isRequested: boolean, mustRotate: boolean): SyncReason | undefined {
    const { clock, reserve } = this.#parts;
    if (isRequested) return 'requested';
    if (this.#state.name !== 'recording') return 'not_yet_recording';
    if (mustRotate) return 'segment_ends';
    // A failure takes back all that is not synced, and on a full disk the space would not come back.
    if (reserve?.isInUse && this.writer.unsyncedBytes > 0) return 'on_reserve';
    if (this.#pacing.isSyncDue(this.writer, this.rings.drains, clock.monotonicNs())) return 'due';
    return undefined;
  }

  /** Makes all that has been read durable, and then releases it from the rings. */
  #sync(): void {
    const { clock } = this.#parts;
    const { writer } = this;
    if (writer.isDirty) {
      const startNs = clock.monotonicNs();
      const { hasUrgent } = writer.backlog;
      writer.commit();
      this.#pacing.noteSync(startNs, clock.monotonicNs(), hasUrgent);
      this.#onSynced();
    }
    this.rings.release(clock.monotonicNs());
  }

  #onSynced(): void {
    const { flight, report, claim } = this.#parts;
    if (!this.writer.hasNotes) this.#syncedSilenceRevision = this.#silence.revision;
    if (this.#state.name === 'failing') {
      report('INFO', 'recorder.write_resumed', 'The disk takes writes again.');
      // The checks write the heartbeat, without which a producer does not wake the recorder for a burst.
      this.#checks.runSoon();
    }
    this.#state = { name: 'recording' };
    this.#backoff.reset();
    if (this.#mayHaveSavedDeletions) claim.handover.clearUnrecordedDeletions(flight.manifest.flight_id);
    this.#mayHaveSavedDeletions = false;
    this.repairs.queueUnfinished();
  }

  /** Runs a step that writes. If it fails, everything since the last sync is taken back, to be read again. */
  #attempt<T>(step: () => T): T | undefined {
    try {
      return step();
    } catch (error) {
      this.writer.rollBack();
      this.rings.rewind();
      this.repairs.noteFailedWrite();
      this.#checks.runSoon();
      const detail = errorMessage(error);
      if (this.#state.name !== 'failing') {
        this.#noteFault('write_failed', detail);
        const message = `Cannot write the flight: ${detail}. Records wait in their rings while the recorder retries in a new segment.`;
        this.#parts.report('ERROR', 'recorder.write_failed', message, { errno: errorCode(error) ?? null });
      }
      this.#state = { name: 'failing', error: { message: detail, code: errorCode(error) } };
      return undefined;
    }
  }

  /** If the deletions can be kept neither in the flight nor in the runtime directory, this throws and they are not done. */
  #recordDeletions(deletions: readonly Deletion[]): void {
    const { claim, flight } = this.#parts;
    this.folder.assertInPlace();
    for (const deletion of deletions) {
      this.writer.noteDeletion(deletion);
      this.repairs.noteDeleted(segmentIndexOf(deletion.segment ?? '') ?? -1);
    }
    const isInFlight =
      this.#state.name !== 'failing' && this.#attempt(() => this.#record(true)) !== undefined;
    if (isInFlight) return;
    claim.handover.addUnrecordedDeletions(flight.manifest.flight_id, deletions);
    this.#mayHaveSavedDeletions = true;
  }

  #fault(fault: Fault, detail: string): void {
    this.#noteFault(fault, detail);
    this.#parts.report('WARN', `recorder.${fault}`, detail);
  }

  #noteFault(fault: Fault, detail: string): void {
    this.writer.note(RecorderFault, { fault, detail });
    const incident = INCIDENTS[fault];
    if (incident) this.writer.note(IncidentRecord, incidentOf(...incident, detail));
  }
}

const shareInUse = ({ reader, file }: RingDrain) => reader.backlogBytes / file.identity.capacity;
