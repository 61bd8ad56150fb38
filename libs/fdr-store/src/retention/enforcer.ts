import { errorMessage, type LogLevel, type Manifest, type RecorderStatus } from '@flight-companion/contracts';
import type { Disk } from '../disk.js';
import type { IncidentLog } from '../flight/incidents.js';
import { segmentName } from '../flight/names.js';
import type { Deletion } from '../flight/progress.js';
import { Inventory, type StoredFlight } from './inventory.js';
import { isKeptOn, lockForDeletion } from './keep.js';
import type { Limits } from './limits.js';
import { sumOf } from './order.js';
import { OwnSegments, type StoredSegment } from './own-segments.js';
import { brokenLimit, planDeletions, sparedBytes, type Planned, type Stock } from './plan.js';

type Victim = StoredFlight | StoredSegment;

export interface RetentionEnforcerOptions {
  readonly disk: Disk;
  readonly flightsDir: string;
  readonly dir: string;
  readonly manifest: Manifest;
  readonly limits: Limits;
  readonly report: (level: LogLevel, kind: string, msg: string, kv?: Record<string, unknown>) => void;
  /** The open segment, and the one with the newest synced checkpoint, which a restart needs. */
  readonly indexes: () => { open: number; lastDurable: number };
  /** Those of the open flight so far. */
  readonly incidents: () => IncidentLog;
  /** Told of each flight that was never sealed. */
  readonly onInterrupted: (dir: string) => void;
  /** Whether the recovery thread is working on it, or is about to. */
  readonly isBusy: (victim: Victim) => boolean;
  /** Called first, so that a crash cannot leave a deletion unrecorded. If it throws, nothing is deleted. */
  readonly recordDeletions: (deletions: readonly Deletion[]) => void;
  /** A pass's deletions have ended, so another pass is worth it at once. */
  readonly onDeletionsDone: () => void;
}

interface Removal {
  readonly victim: Victim;
  readonly deletion: Deletion;
  readonly paths: readonly string[];
  readonly unlock?: () => void;
}

/** Keeps the cap and the floor. It works in short steps and deletes in the background, so that no sync waits for it. */
export class RetentionEnforcer {
  readonly inventory: Inventory;
  readonly #options: RetentionEnforcerOptions;
  readonly #segments: OwnSegments;
  #changes = 0;
  #surveyedChanges = -1;
  #removing = 0;
  readonly #undeletable = new Set<string>();
  #warnedOf: string | undefined;
  #freeBytes: number | null = null;
  #diskBytes: number | null = null;
  #isNearlyFull = false;

  constructor(options: RetentionEnforcerOptions) {
    this.#options = options;
    this.inventory = new Inventory(options.disk, options.flightsDir, options.manifest.flight_number);
    this.#segments = new OwnSegments(options.disk, options.dir, options.manifest);
  }

  /** As of the last pass. Nearly full means under the floor, with nothing left to delete. */
  get diskStatus(): Pick<RecorderStatus, 'disk_free_bytes' | 'disk_size_bytes' | 'is_disk_nearly_full'> {
    return {
      disk_free_bytes: this.#freeBytes,
      disk_size_bytes: this.#diskBytes,
      is_disk_nearly_full: this.#isNearlyFull,
    };
  }

  get earlierSegmentBytes(): number {
    return sumOf(this.#segments.all);
  }

  /** What flights with incidents may take, as of the last pass. */
  get sparedBytes(): number {
    return sparedBytes(this.#options.limits, this.#stock());
  }

  get isDeleting(): boolean {
    return this.#removing > 0;
  }

  /** Something else has changed the folder. */
  forgetSizes(): void {
    this.#changes++;
  }

  /** Brings the inventory up to date, if it may not be. */
  *survey(): Generator<void, void> {
    const changes = this.#changes;
    if (changes === this.#surveyedChanges) return;
    for (const flight of this.inventory.refresh()) {
      if (flight?.isSealed === false) this.#options.onInterrupted(flight.dir);
      yield;
    }
    this.#surveyedChanges = changes;
  }

  /** Looks at the limits once, and starts the deletions that they need. */
  *pass(): Generator<void, void> {
    if (this.isDeleting) return;
    yield* this.#segments.refresh(this.#options.indexes().open);
    // Someone may have made room by hand, or kept or uploaded a flight. So it looks again before deleting evidence.
    if (this.#brokenLimit()) this.forgetSizes();
    yield* this.survey();
    const broken = this.#brokenLimit();
    if (!broken) this.#warnedOf = undefined;
    const plan = broken ? planDeletions(this.#options.limits, this.#stock()) : [];
    const isUnderFloor = this.#freeBytes !== null && this.#freeBytes < this.#options.limits.floorBytes;
    this.#isNearlyFull = isUnderFloor && (this.#isNearlyFull || plan.length === 0);
    if (broken && plan.length === 0) this.#warn(broken, isUnderFloor);
    if (plan.length === 0) return;
    yield;
    this.#delete(plan);
  }

  #brokenLimit() {
    const { disk, flightsDir, limits } = this.#options;
    const { freeBytes, totalBytes } = disk.space(flightsDir);
    const hasSize = totalBytes > 0;
    this.#freeBytes = hasSize ? freeBytes : null;
    this.#diskBytes = hasSize ? totalBytes : null;
    return brokenLimit(limits, this.inventory.bytes + this.earlierSegmentBytes, this.#freeBytes);
  }

  #stock(): Stock<StoredFlight, StoredSegment> {
    const { disk, dir, manifest, indexes, incidents } = this.#options;
    const { lastDurable } = indexes();
    const isStuck = (victim: Victim) => this.#undeletable.has(keyOf(victim));
    const isKept = isKeptOn(disk, dir, manifest.flight_id);
    return {
      flights: this.inventory.flights.map((flight) =>
        isStuck(flight) ? { ...flight, isKept: true } : flight,
      ),
      segments: this.#segments.all.filter((each) => !isKept && each.index < lastDurable && !isStuck(each)),
      openFlightBytes: this.earlierSegmentBytes,
      incidents: incidents(),
      freeBytes: this.#freeBytes,
    };
  }

  #delete(plan: Planned<Victim>[]): void {
    const { disk, manifest, isBusy, recordDeletions } = this.#options;
    const removals: Removal[] = [];
    // It stops at one that is in use, since those later in the plan are more valuable.
    for (const { victim, reason } of plan) {
      const isSegment = 'index' in victim;
      const flight_number = isSegment ? manifest.flight_number : victim.number;
      const deletion = {
        flight_number,
        segment: isSegment ? segmentName(victim.index) : null,
        bytes: victim.bytes,
        reason,
        ...(isSegment && victim.span && { from_s: victim.span[0], to_s: victim.span[1] }),
      };
      try {
        const held = isBusy(victim) ? undefined : isSegment ? victim : lockForDeletion(disk, victim);
        if (!held && !isSegment) this.inventory.forget(victim);
        if (!held) break;
        removals.push({ ...held, victim, deletion });
      } catch (error) {
        this.#finish({ victim, deletion, paths: [] }, error);
        break;
      }
    }
    try {
      if (removals.length > 0) recordDeletions(removals.map(({ deletion }) => deletion));
    } catch (error) {
      for (const removal of removals.splice(0)) this.#finish(removal, error);
    }
    this.#removing = removals.length;
    // One after another, so that after a power cut no flight is gone while a less valuable one remains.
    const removeFrom = (at: number) => {
      const removal = removals[at];
      if (!removal) return;
      disk.removeInBackground(removal.paths, (error) => {
        this.#removing--;
        this.#finish(removal, error);
        removeFrom(at + 1);
      });
    };
    removeFrom(0);
  }

  #finish({ victim, deletion, unlock }: Removal, error: unknown): void {
    const { report } = this.#options;
    const subject =
      deletion.segment === null ? `flight ${deletion.flight_number}` : `${deletion.segment} of this flight`;
    unlock?.();
    if (!('index' in victim)) this.inventory.forget(victim);
    else if (error === undefined) this.#segments.forget(victim);
    this.forgetSizes();
    if (!this.isDeleting) this.#options.onDeletionsDone();
    if (error === undefined) {
      report(
        'INFO',
        'recorder.deleted',
        `Deleted ${subject} to keep the ${deletion.reason.replaceAll('_', ' ')}.`,
        deletion,
      );
      return;
    }
    this.#undeletable.add(keyOf(victim));
    report('WARN', 'recorder.delete_failed', `Could not delete ${subject}: ${errorMessage(error)}`, deletion);
  }

  #warn(broken: Deletion['reason'], isUnderFloor: boolean): void {
    const { limits, report } = this.#options;
    const isOverCap =
      broken === 'total_cap' && this.inventory.bytes + this.earlierSegmentBytes > limits.capBytes;
    const kind = isUnderFloor ? 'recorder.low_space' : isOverCap ? 'recorder.over_cap' : undefined;
    if (kind === undefined || kind === this.#warnedOf) return;
    this.#warnedOf = kind;
    const message = isUnderFloor
      ? 'The disk is under its free-space floor, and the flights that are left are kept or within min_history_bytes. Recording goes on while it can; free some space.'
      : 'The flights take more than max_total_bytes, and those that are left are kept. Release some with "companion flights release".';
    report('WARN', kind, message, { free_bytes: this.#freeBytes, min_free_bytes: limits.floorBytes });
  }
}

const keyOf = (victim: Victim) => ('index' in victim ? `segment ${victim.index}` : victim.dir);
