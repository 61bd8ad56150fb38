import type { BatchHealthEvent, BatchMetrics, Clock } from '@flight-companion/contracts';
import { RateLimit } from '@flight-companion/logging';

const WATCHED = [
  ['batch_error', 'batch_errors', 'failed batches'],
  ['queue_full', 'rejected_queue_full', 'items refused because the queue was full'],
  ['timeout', 'timed_out', 'items that timed out'],
  ['in_flight_cap', 'rejected_in_flight_cap', 'items refused because their feed was at its cap'],
] as const;

/** Turns rising counters into events: each kind at most once a second, with the count that it stands for. */
export class HealthEvents {
  lastBatchError = '';
  readonly #watches;

  constructor(clock: Pick<Clock, 'monotonicNs'>) {
    this.#watches = WATCHED.map(([event, counter, words]) => ({
      event,
      counter,
      words,
      seen: 0,
      limit: new RateLimit(clock),
    }));
  }

  /** `isLast` also reports what the limit still holds back. */
  from(metrics: BatchMetrics, isLast = false): BatchHealthEvent[] {
    return this.#watches.flatMap((watch) => {
      const { event, counter, words, limit } = watch;
      const count = limit.hit(metrics[counter] - watch.seen) + (isLast ? limit.takeHeld() : 0);
      watch.seen = metrics[counter];
      const cause = event === 'batch_error' && this.lastBatchError ? ` (${this.lastBatchError})` : '';
      return count === 0
        ? []
        : [{ processor: metrics.processor, event, count, detail: `${words}: ${count}${cause}` }];
    });
  }
}
