import {
  builtinKinds,
  errorCode,
  errorMessage,
  type Clock,
  type Manifest,
  type RecorderStatus,
} from '@flight-companion/contracts';
import { Backoff } from '@flight-companion/runtime';
import type { Disk } from '../disk.js';
import { segmentIndexes } from '../flight/names.js';
import type { FlightEnding } from '../flight/progress.js';
import type { RingDrain } from '../flight/ring-drain.js';
import { FlightWriter } from '../flight/writer.js';
import type { Deletion } from '../recovery/handover.js';
import type { RepairedSegment } from '../recovery/repair-segment.js';
import { sealFlight } from '../recovery/seal-flight.js';
import { ClockWatch } from './clock-watch.js';
import type { OpenFlight } from './open-flight.js';
import { IDLE_POLL_MS, isSyncDue, nextPollMs } from './pacing.js';
import type { RecorderSettings, Report } from './protocol.js';
import type { RecoveryQueue, Job } from './recovery-queue.js';
import { RetentionEnforcer } from './retention-enforcer.js';
import { limitsFor } from './retention.js';
import { RingSet } from './ring-set.js';

const { ClockStep, RecorderFault } = builtinKinds;
const MAINTENANCE_PERIOD_NS = 1e9;
const WRITE_BACKOFF = { firstMs: 40, maxMs: 500 };
/** The last drain stops after this long. What is left stays in the rings, for the next flight. */
const FINAL_DRAIN_NS = 5e9;

export interface RecorderParts {
  readonly disk: Disk;
  readonly clock: Clock;
  readonly settings: RecorderSettings;
  readonly flight: OpenFlight;
  readonly recoveryQueue: Pick<RecoveryQueue, 'add' | 'has' | 'cancel' | 'running'>;
  readonly report: Report;
}

/** One flight's recording, advanced by calls to `poll`. It owns no timer, so a test can drive it. */
export class Recorder {
  /** Segments of this flight that the recovery thread has finished, by index. */
  readonly repaired = new Map<number, RepairedSegment>();
  readonly retention: RetentionEnforcer;
  /** Set while writes are failing. */
  writeError: string | null = null;
  hasCommitted = false;
  readonly #parts: RecorderParts;
  readonly #writer: FlightWriter;
  readonly #rings: RingSet;
  readonly #clockWatch: ClockWatch;
  readonly #backoff = new Backoff(WRITE_BACKOFF);
  #pollMs = IDLE_POLL_MS;
  #lastPollNs: number;
  #lastSyncNs = -Infinity;
  #nextMaintenanceNs = 0;
  #lastDurableIndex: number;
  #hasUnfinishedSegments: boolean;
  #hasUnrecordedDeletions = true;
  readonly #reportedDrops = new Map<string, number>();

  constructor(parts: RecorderParts) {
    const { disk, clock, flight, settings, report, recoveryQueue } = (this.#parts = parts);
    const { dir, manifest, tail } = flight;
    const flightsDir = settings.config.flights_dir;
    const limits = limitsFor(settings.config, disk.space(flightsDir).totalBytes);
    tail.progress.ending = undefined;
    const writer = (this.#writer = new FlightWriter({
      disk,
      dir,
      flight: manifest,
      progress: tail.progress,
      nextIndex: tail.nextIndex,
      resumePoint: { ...tail.end, is_loss: false },
      segmentBytes: limits.segmentBytes,
      nowNs: () => clock.monotonicNs(),
      onDamage: (drain, damage) => this.#onDamage(drain, damage),
    }));
    this.#rings = new RingSet(settings.config.runtime_dir, writer, (detail) => this.#ringFault(detail));
    this.#clockWatch = new ClockWatch(clock, manifest);
    this.#lastPollNs = clock.monotonicNs();
    this.#lastDurableIndex = tail.end.index;
    this.#hasUnfinishedSegments = flight.isResumed;
    this.retention = new RetentionEnforcer({
      disk,
      flightsDir,
      dir,
      flightNumber: manifest.flight_number,
      limits,
      report,
      isBusy: ({ dir: held, segmentIndex }) =>
        segmentIndex === null
          ? recoveryQueue.has((job) => job.dir === held)
          : isRepairing(recoveryQueue.running, segmentIndex),
      recordDeletion: (deletion, { segmentIndex }) => this.#recordDeletion(deletion, segmentIndex),
    });
    for (const deletion of flight.handover.unrecordedDeletions(manifest.flight_id))
      writer.noteDeletion(deletion);
    for (const each of tail.progress.producers())
      this.#reportedDrops.set(each.producer_id, each.dropped + each.refused);
    if (flight.isResumed)
      writer.note(RecorderFault, {
        fault: 'restarted',
        detail: 'A new recorder process took over the flight.',
      });
  }

  /** Does what is due, and returns the milliseconds until the next call. Failures of the disk never escape. */
  poll(): number {
    const nowNs = this.#parts.clock.monotonicNs();
    let delayMs = this.#attempt(() => this.#record(nowNs, false));
    if (nowNs >= this.#nextMaintenanceNs || this.writeError !== null) {
      this.#nextMaintenanceNs = nowNs + MAINTENANCE_PERIOD_NS;
      if (this.#doMaintenance()) this.#nextMaintenanceNs = delayMs = 0;
    }
    return delayMs ?? this.#backoff.next();
  }

  /** Drains the rings and writes the footer. Returns false if the disk refuses; it can be called again. */
  end(ending: FlightEnding): boolean {
    const { clock, flight } = this.#parts;
    const startNs = clock.monotonicNs();
    const hasEnded = this.#attempt(() => {
      this.#rings.fill();
      const goals = new Map(this.#rings.drains.map(({ reader }) => [reader, reader.cursors.nextSeq]));
      const isBehind = ({ reader }: RingDrain) =>
        reader.isRetrying ||
        (reader.nextSeq < (goals.get(reader) ?? 0) &&
          (reader.backlogBytes > 0 || reader.lostThrough > reader.nextSeq));
      do this.#record(clock.monotonicNs(), true);
      while (this.#rings.drains.some(isBehind) && clock.monotonicNs() - startNs < FINAL_DRAIN_NS);
      this.#writer.take([]);
      this.#writer.end(ending);
      this.#commit();
      this.#writer.finishSegment();
      return true;
    });
    if (!hasEnded) {
      this.#doMaintenance();
      return false;
    }
    // From here on the rings' records are the next flight's.
    flight.handover.clearActive();
    this.#rings.tidy(0);
    return true;
  }

  /** After `end`, and once the recovery thread has left this flight alone. */
  seal(ending: FlightEnding): Manifest {
    const { disk, flight } = this.#parts;
    const known = new Map([...this.repaired, ...this.#writer.finished]);
    const sealed = sealFlight(disk, flight.dir, {
      manifest: flight.manifest,
      progress: this.#writer.progress,
      ending,
      known,
    });
    flight.handover.forget(flight.manifest.flight_id);
    return sealed;
  }

  close(): void {
    this.#rings.close();
    this.#parts.flight.unlock();
  }

  status(): RecorderStatus {
    const { dir, manifest } = this.#parts.flight;
    return {
      flight_number: manifest.flight_number,
      flight_dir: dir,
      flight_bytes: this.retention.earlierSegmentBytes + this.#writer.segmentBytes,
      disk_free_bytes: this.retention.freeBytes,
      write_error: this.writeError,
      producers: this.#writer.progress.producers(),
    };
  }

  #record(nowNs: number, mustSync: boolean): number {
    const writer = this.#writer;
    const rings = this.#rings;
    rings.fill();
    const fullest = rings.drains.reduce(
      (most, { reader, file }) => Math.max(most, reader.backlogBytes / file.identity.capacity),
      0,
    );
    const isWhole = writer.take(rings.drains);
    const mustRotate =
      writer.isSegmentFull || writer.segmentAgeNs >= this.#parts.settings.config.segment_max_age_s * 1e9;
    const isForced = mustSync || mustRotate || !this.hasCommitted || this.writeError !== null;
    if (!writer.isDirty || isForced || isSyncDue(writer, rings.drains, nowNs, this.#lastSyncNs))
      this.#commit();
    if (mustRotate) {
      writer.finishSegment();
      this.#nextMaintenanceNs = 0;
    }
    this.#pollMs = nextPollMs(this.#pollMs, (nowNs - this.#lastPollNs) / 1e6, fullest);
    this.#lastPollNs = nowNs;
    const isBehind =
      !isWhole || fullest > 1 / 8 || rings.drains.some((drain) => drain.reader.backlogBytes > 0);
    return isBehind ? 0 : this.#pollMs;
  }

  #commit(): void {
    const { clock, flight, report } = this.#parts;
    if (this.#writer.isDirty) {
      this.#writer.commit();
      this.#lastSyncNs = clock.monotonicNs();
      this.#lastDurableIndex = this.#writer.segmentIndex;
      this.hasCommitted = true;
      if (this.writeError !== null) report('INFO', 'recorder.write_resumed', 'The disk takes writes again.');
      this.writeError = null;
      this.#backoff.reset();
      if (this.#hasUnrecordedDeletions) flight.handover.clearUnrecordedDeletions(flight.manifest.flight_id);
      this.#hasUnrecordedDeletions = false;
      if (this.#hasUnfinishedSegments) this.#queueRepairs();
    }
    this.#rings.release(clock.monotonicNs());
  }

  /** Runs a step that writes. If it fails, everything since the last sync is taken back, to be read again. */
  #attempt<T>(step: () => T): T | undefined {
    try {
      return step();
    } catch (error) {
      this.#writer.rollBack();
      this.#rings.rewind();
      this.#hasUnfinishedSegments = true;
      const detail = errorMessage(error);
      if (this.writeError === null) {
        this.#writer.note(RecorderFault, { fault: 'write_failed', detail });
        const message = `Cannot write the flight: ${detail}. Records wait in their rings while the recorder retries in a new segment.`;
        this.#parts.report('ERROR', 'recorder.write_failed', message, { errno: errorCode(error) ?? null });
      }
      this.writeError = detail;
      return undefined;
    }
  }

  /** Returns true when there is more to delete at once. */
  #doMaintenance(): boolean {
    const step = this.#clockWatch.check();
    if (step) this.#writer.note(ClockStep, step);
    this.#reportDrops();
    // Only a drain that is settled is cleared, and nothing of such a drain is uncommitted.
    this.#rings.tidy();
    if (this.writeError === null) this.#attempt(() => this.#writer.checkSegmentExists());
    try {
      return this.retention.step(this.#writer.segmentIndex, this.#lastDurableIndex);
    } catch {
      // A disk that cannot even be listed fails the next write too, which is reported.
      return false;
    }
  }

  /** If the deletion can be kept neither in the flight nor in the runtime directory, this throws and it is not done. */
  #recordDeletion(deletion: Deletion, segmentIndex: number | null): void {
    const { recoveryQueue, clock, flight } = this.#parts;
    this.#writer.noteDeletion(deletion);
    if (segmentIndex !== null) {
      recoveryQueue.cancel((job) => isRepairing(job, segmentIndex));
      this.repaired.delete(segmentIndex);
    }
    const isRecorded =
      this.writeError === null && this.#attempt(() => this.#record(clock.monotonicNs(), true)) !== undefined;
    if (isRecorded) return;
    flight.handover.addUnrecordedDeletion(flight.manifest.flight_id, deletion);
    this.#hasUnrecordedDeletions = true;
  }

  #queueRepairs(): void {
    const { disk, flight, recoveryQueue } = this.#parts;
    this.#hasUnfinishedSegments = false;
    for (const index of segmentIndexes(disk, flight.dir).reverse()) {
      const isDone =
        index >= this.#writer.segmentIndex || this.#writer.finished.has(index) || this.repaired.has(index);
      if (!isDone && !recoveryQueue.has((job) => isRepairing(job, index)))
        recoveryQueue.add({ type: 'repair', dir: flight.dir, index });
    }
  }

  #reportDrops(): void {
    for (const { producer_id, dropped, refused } of this.#writer.progress.producers()) {
      if (dropped + refused <= (this.#reportedDrops.get(producer_id) ?? 0)) continue;
      this.#reportedDrops.set(producer_id, dropped + refused);
      const message = `${producer_id} has lost records in this flight: ${dropped} dropped from a full ring, ${refused} refused as invalid.`;
      this.#parts.report('WARN', 'recorder.records_lost', message, { producer_id, dropped, refused });
    }
  }

  #onDamage(drain: RingDrain, damage: string): void {
    if (!drain.hasReportedDamage)
      this.#ringFault(
        `In the ring of ${drain.producerId}, ${damage}. What is passed over counts as dropped.`,
      );
    drain.hasReportedDamage = true;
  }

  #ringFault(detail: string): void {
    this.#writer.note(RecorderFault, { fault: 'ring_damaged', detail });
    this.#parts.report('WARN', 'recorder.ring_damaged', detail);
  }
}

const isRepairing = (job: Job | undefined, index: number) => job?.type === 'repair' && job.index === index;
