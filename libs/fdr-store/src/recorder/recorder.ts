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
import type { Lane } from '../flight/lane.js';
import type { Verdict } from '../flight/ledger.js';
import { segmentIndexes } from '../flight/names.js';
import { sealFlight } from '../flight/seal.js';
import { FlightWriter } from '../flight/writer.js';
import type { Deletion } from '../recovery/handover.js';
import type { MendedSegment } from '../recovery/mend-segment.js';
import type { Background, Job } from './background.js';
import { ClockWatch } from './clock-watch.js';
import { Housekeeper } from './housekeeper.js';
import type { OpenFlight } from './open-flight.js';
import { IDLE_POLL_MS, isSyncDue, nextPollMs } from './pacing.js';
import type { RecorderSettings, Report } from './protocol.js';
import { limitsFor } from './retention.js';
import { RingSet } from './ring-set.js';

const { ClockStep, RecorderFault } = builtinKinds;
const CHORES_PERIOD_NS = 1e9;
const WRITE_BACKOFF = { firstMs: 40, maxMs: 500 };
/** The last drain stops after this long. What is left stays in the rings, for the next flight. */
const FINAL_DRAIN_NS = 5e9;

export interface RecorderParts {
  readonly disk: Disk;
  readonly clock: Clock;
  readonly settings: RecorderSettings;
  readonly flight: OpenFlight;
  readonly background: Pick<Background, 'add' | 'has' | 'cancel' | 'running'>;
  readonly report: Report;
}

/** One flight's recording, advanced by calls to `poll`. It owns no timer, so a test can drive it. */
export class Recorder {
  /** Segments of this flight that the background thread has finished, by index. */
  readonly mended = new Map<number, MendedSegment>();
  readonly housekeeper: Housekeeper;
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
  #nextChoresNs = 0;
  #lastDurableIndex: number;
  #hasUnfinishedSegments: boolean;
  #hasUnrecordedDeletions = true;
  readonly #reportedDrops = new Map<string, number>();

  constructor(parts: RecorderParts) {
    const { disk, clock, flight, settings, report, background } = (this.#parts = parts);
    const { dir, manifest, tail } = flight;
    const flightsDir = settings.config.flights_dir;
    const limits = limitsFor(settings.config, disk.space(flightsDir).totalBytes);
    tail.ledger.ending = undefined;
    const writer = (this.#writer = new FlightWriter({
      disk,
      dir,
      flight: manifest,
      ledger: tail.ledger,
      nextIndex: tail.nextIndex,
      cut: { ...tail.end, is_loss: false },
      segmentBytes: limits.segmentBytes,
      nowNs: () => clock.monotonicNs(),
      onDamage: (lane, damage) => this.#onDamage(lane, damage),
    }));
    this.#rings = new RingSet(settings.config.runtime_dir, writer, (detail) => this.#ringFault(detail));
    this.#clockWatch = new ClockWatch(clock, manifest);
    this.#lastPollNs = clock.monotonicNs();
    this.#lastDurableIndex = tail.end.index;
    this.#hasUnfinishedSegments = flight.isResumed;
    this.housekeeper = new Housekeeper({
      disk,
      flightsDir,
      dir,
      flightNumber: manifest.flight_number,
      limits,
      report,
      isBusy: ({ dir: held, segmentIndex }) =>
        segmentIndex === null
          ? background.has((job) => job.dir === held)
          : isMending(background.running, segmentIndex),
      announce: (deletion, { segmentIndex }) => this.#announce(deletion, segmentIndex),
    });
    for (const deletion of flight.handover.unrecordedDeletions(manifest.flight_id))
      writer.noteDeletion(deletion);
    for (const each of tail.ledger.producers())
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
    if (nowNs >= this.#nextChoresNs || this.writeError !== null) {
      this.#nextChoresNs = nowNs + CHORES_PERIOD_NS;
      if (this.#doChores()) this.#nextChoresNs = delayMs = 0;
    }
    return delayMs ?? this.#backoff.next();
  }

  /** Drains the rings and writes the footer. Returns false if the disk refuses; it can be called again. */
  end(verdict: Verdict): boolean {
    const { clock, flight } = this.#parts;
    const startNs = clock.monotonicNs();
    const hasEnded = this.#attempt(() => {
      this.#rings.fill();
      const goals = new Map(this.#rings.lanes.map(({ reader }) => [reader, reader.cursors.nextSeq]));
      const isBehind = ({ reader }: Lane) =>
        reader.isRetrying ||
        (reader.nextSeq < (goals.get(reader) ?? 0) &&
          (reader.backlogBytes > 0 || reader.lostThrough > reader.nextSeq));
      do this.#record(clock.monotonicNs(), true);
      while (this.#rings.lanes.some(isBehind) && clock.monotonicNs() - startNs < FINAL_DRAIN_NS);
      this.#writer.take([]);
      this.#writer.end(verdict);
      this.#commit();
      this.#writer.finishSegment();
      return true;
    });
    if (!hasEnded) {
      this.#doChores();
      return false;
    }
    // From here on the rings' records are the next flight's.
    flight.handover.clearActive();
    this.#rings.tidy(0);
    return true;
  }

  /** After `end`, and once the background thread has left this flight alone. */
  seal(verdict: Verdict): Manifest {
    const { disk, flight } = this.#parts;
    const known = new Map([...this.mended, ...this.#writer.finished]);
    const sealed = sealFlight(disk, flight.dir, {
      manifest: flight.manifest,
      ledger: this.#writer.ledger,
      verdict,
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
      flight_bytes: this.housekeeper.earlierSegmentBytes + this.#writer.segmentBytes,
      disk_free_bytes: this.housekeeper.freeBytes,
      write_error: this.writeError,
      producers: this.#writer.ledger.producers(),
    };
  }

  #record(nowNs: number, mustSync: boolean): number {
    const writer = this.#writer;
    const rings = this.#rings;
    rings.fill();
    const fullest = rings.lanes.reduce(
      (most, { reader, file }) => Math.max(most, reader.backlogBytes / file.identity.capacity),
      0,
    );
    const isWhole = writer.take(rings.lanes);
    const mustRotate =
      writer.isSegmentFull || writer.segmentAgeNs >= this.#parts.settings.config.segment_max_age_s * 1e9;
    const isForced = mustSync || mustRotate || !this.hasCommitted || this.writeError !== null;
    if (!writer.isDirty || isForced || isSyncDue(writer, rings.lanes, nowNs, this.#lastSyncNs))
      this.#commit();
    if (mustRotate) {
      writer.finishSegment();
      this.#nextChoresNs = 0;
    }
    this.#pollMs = nextPollMs(this.#pollMs, (nowNs - this.#lastPollNs) / 1e6, fullest);
    this.#lastPollNs = nowNs;
    const isBehind = !isWhole || fullest > 1 / 8 || rings.lanes.some((lane) => lane.reader.backlogBytes > 0);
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
      if (this.#hasUnfinishedSegments) this.#queueMending();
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
  #doChores(): boolean {
    const step = this.#clockWatch.check();
    if (step) this.#writer.note(ClockStep, step);
    this.#reportDrops();
    // Only a lane that is settled is cleared, and nothing of such a lane is uncommitted.
    this.#rings.tidy();
    if (this.writeError === null) this.#attempt(() => this.#writer.checkSegmentExists());
    try {
      return this.housekeeper.step(this.#writer.segmentIndex, this.#lastDurableIndex);
    } catch {
      // A disk that cannot even be listed fails the next write too, which is reported.
      return false;
    }
  }

  /** If the deletion can be kept neither in the flight nor in the runtime directory, this throws and it is not done. */
  #announce(deletion: Deletion, segmentIndex: number | null): void {
    const { background, clock, flight } = this.#parts;
    this.#writer.noteDeletion(deletion);
    if (segmentIndex !== null) {
      background.cancel((job) => isMending(job, segmentIndex));
      this.mended.delete(segmentIndex);
    }
    const isRecorded =
      this.writeError === null && this.#attempt(() => this.#record(clock.monotonicNs(), true)) !== undefined;
    if (isRecorded) return;
    flight.handover.addUnrecordedDeletion(flight.manifest.flight_id, deletion);
    this.#hasUnrecordedDeletions = true;
  }

  #queueMending(): void {
    const { disk, flight, background } = this.#parts;
    this.#hasUnfinishedSegments = false;
    for (const index of segmentIndexes(disk, flight.dir).reverse()) {
      const isDone =
        index >= this.#writer.segmentIndex || this.#writer.finished.has(index) || this.mended.has(index);
      if (!isDone && !background.has((job) => isMending(job, index)))
        background.add({ type: 'mend', dir: flight.dir, index });
    }
  }

  #reportDrops(): void {
    for (const { producer_id, dropped, refused } of this.#writer.ledger.producers()) {
      if (dropped + refused <= (this.#reportedDrops.get(producer_id) ?? 0)) continue;
      this.#reportedDrops.set(producer_id, dropped + refused);
      const message = `${producer_id} has lost records in this flight: ${dropped} dropped from a full ring, ${refused} refused as invalid.`;
      this.#parts.report('WARN', 'recorder.records_lost', message, { producer_id, dropped, refused });
    }
  }

  #onDamage(lane: Lane, damage: string): void {
    if (!lane.hasReportedDamage)
      this.#ringFault(`In the ring of ${lane.producerId}, ${damage}. What is passed over counts as dropped.`);
    lane.hasReportedDamage = true;
  }

  #ringFault(detail: string): void {
    this.#writer.note(RecorderFault, { fault: 'ring_damaged', detail });
    this.#parts.report('WARN', 'recorder.ring_damaged', detail);
  }
}

const isMending = (job: Job | undefined, index: number) => job?.type === 'mend' && job.index === index;
