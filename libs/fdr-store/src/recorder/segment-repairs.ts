import { isInGap } from '../flight/gaps.js';
import { segmentIndexes } from '../flight/names.js';
import type { FlightWriter } from '../flight/writer.js';
import type { RepairedSegment } from '../recovery/repair-segment.js';
import type { RecorderParts } from './parts.js';
import type { Job } from './recovery-queue.js';

type Parts = Pick<RecorderParts, 'disk' | 'flight' | 'recoveryQueue'>;

/** Has the recovery thread finish the open flight's segments that a failed write or an earlier recorder left unfinished. */
export class SegmentRepairs {
  readonly #parts: Parts;
  readonly #writer: FlightWriter;
  readonly #repaired = new Map<number, RepairedSegment>();
  #mayHaveUnfinished: boolean;

  constructor(parts: Parts, writer: FlightWriter) {
    this.#parts = parts;
    this.#writer = writer;
    this.#mayHaveUnfinished = parts.flight.isResumed;
  }

  /** By index. */
  get repaired(): ReadonlyMap<number, RepairedSegment> {
    return this.#repaired;
  }

  isRunning(index: number): boolean {
    return isRepairing(this.#parts.recoveryQueue.running, index);
  }

  noteFailedWrite(): void {
    this.#mayHaveUnfinished = true;
  }

  noteRepaired(index: number, segment: RepairedSegment): void {
    this.#repaired.set(index, segment);
  }

  noteDeleted(index: number): void {
    this.#parts.recoveryQueue.cancel((job) => isRepairing(job, index));
    this.#repaired.delete(index);
  }

  /** Call it after a sync, which shows that the disk takes writes. */
  queueUnfinished(): void {
    if (!this.#mayHaveUnfinished) return;
    const { disk, flight, recoveryQueue } = this.#parts;
    const { segmentIndex, finished, progress } = this.#writer;
    for (const index of segmentIndexes(disk, flight.dir).reverse()) {
      const isDone =
        index >= segmentIndex ||
        isInGap(progress.gaps, index) ||
        finished.has(index) ||
        this.#repaired.has(index);
      if (!isDone && !recoveryQueue.has((job) => isRepairing(job, index)))
        recoveryQueue.add({ type: 'repair', dir: flight.dir, index });
    }
    this.#mayHaveUnfinished = false;
  }
}

const isRepairing = (job: Job | undefined, index: number) => job?.type === 'repair' && job.index === index;
