import { errorMessage } from '@flight-companion/contracts';
import type { Disk } from '../disk.js';
import { segmentName } from '../flight/names.js';
import type { Deletion } from '../recovery/handover.js';
import type { Report } from './protocol.js';
import {
  brokenLimit,
  deleteStored,
  earlierFlights,
  earlierSegments,
  type StoredItem,
  type Limits,
} from './retention.js';

export interface RetentionEnforcerOptions {
  readonly disk: Disk;
  readonly flightsDir: string;
  readonly dir: string;
  readonly flightNumber: number;
  readonly limits: Limits;
  readonly report: Report;
  /** Whether the recovery thread is working on it, or is about to. */
  readonly isBusy: (item: StoredItem) => boolean;
  /** Records the deletion. Called first, so that a crash cannot leave one unrecorded. */
  readonly recordDeletion: (deletion: Deletion, item: StoredItem) => void;
}

/** Keeps the cap and the floor, by deleting the oldest flights and then this flight's oldest segments. */
export class RetentionEnforcer {
  freeBytes: number | null = null;
  readonly #options: RetentionEnforcerOptions;
  #flights: StoredItem[] | undefined;
  #segments: StoredItem[] = [];
  #listedAtIndex = -1;
  readonly #undeletable = new Set<string>();
  #hasWarnedOfSpace = false;

  constructor(options: RetentionEnforcerOptions) {
    this.#options = options;
  }

  get earlierSegmentBytes(): number {
    return this.#segments.reduce((sum, segment) => sum + segment.bytes, 0);
  }

  /** Something else has changed the folder. */
  forgetSizes(): void {
    this.#flights = undefined;
  }

  /**
   * Deletes at most one thing, so that recording goes on in between. Returns true if it did.
   * `lastDurableIndex` is the segment with the newest synced checkpoint, which a restart needs.
   */
  step(openIndex: number, lastDurableIndex: number): boolean {
    const { disk, flightsDir, limits } = this.#options;
    const { freeBytes, totalBytes } = disk.space(flightsDir);
    this.freeBytes = totalBytes > 0 ? freeBytes : null;
    if (!brokenLimit(limits, this.#items(openIndex), this.freeBytes)) {
      this.#hasWarnedOfSpace = false;
      return false;
    }
    const oldest = this.#items(openIndex).find((item) => !this.#undeletable.has(keyOf(item)));
    if (!oldest || (oldest.segmentIndex ?? -Infinity) >= lastDurableIndex) {
      this.#warnOfSpace(freeBytes);
      return false;
    }
    // Someone may have made room by hand, or a flight been uploaded. Look again before deleting evidence.
    this.forgetSizes();
    const items = this.#items(openIndex);
    const reason = brokenLimit(limits, items, this.freeBytes);
    const victim = items.find((item) => !this.#undeletable.has(keyOf(item)));
    if ((victim?.segmentIndex ?? -Infinity) >= lastDurableIndex) return false;
    return (
      reason !== undefined &&
      victim !== undefined &&
      !this.#options.isBusy(victim) &&
      this.#delete(victim, reason)
    );
  }

  #items(openIndex: number): StoredItem[] {
    const { disk, flightsDir, dir, flightNumber } = this.#options;
    if (!this.#flights || this.#listedAtIndex !== openIndex)
      this.#segments = earlierSegments(disk, dir, flightNumber, openIndex);
    this.#listedAtIndex = openIndex;
    this.#flights ??= earlierFlights(disk, flightsDir, flightNumber);
    return [...this.#flights, ...this.#segments];
  }

  #delete(victim: StoredItem, reason: Deletion['reason']): boolean {
    const { disk, recordDeletion, report } = this.#options;
    const unlock = victim.segmentIndex === null ? disk.tryLock(victim.dir) : () => undefined;
    if (!unlock) return false;
    const segment = victim.segmentIndex === null ? null : segmentName(victim.segmentIndex);
    const deletion = { flight_number: victim.flightNumber, segment, bytes: victim.bytes, reason };
    const subject = segment === null ? `flight ${victim.flightNumber}` : `${segment} of this flight`;
    try {
      recordDeletion(deletion, victim);
      deleteStored(disk, victim);
      report(
        'INFO',
        'recorder.deleted',
        `Deleted ${subject} to keep the ${reason.replaceAll('_', ' ')}.`,
        deletion,
      );
    } catch (error) {
      this.#undeletable.add(keyOf(victim));
      report(
        'WARN',
        'recorder.delete_failed',
        `Could not delete ${subject}: ${errorMessage(error)}`,
        deletion,
      );
    } finally {
      unlock();
      this.forgetSizes();
    }
    return true;
  }

  #warnOfSpace(freeBytes: number): void {
    const { limits, report } = this.#options;
    if (this.#hasWarnedOfSpace || freeBytes >= limits.floorBytes) return;
    this.#hasWarnedOfSpace = true;
    const message =
      'The disk is under its free-space floor and no flight is left to delete. Recording goes on while it can; free some space.';
    report('WARN', 'recorder.low_space', message, {
      free_bytes: freeBytes,
      min_free_bytes: limits.floorBytes,
    });
  }
}

const keyOf = (item: StoredItem) => `${item.flightNumber} ${item.segmentIndex ?? ''}`;
