import { Type, type Static } from '@sinclair/typebox';
import { Count, Exact, Nullable } from './fields.js';

/**
 * A processor's state, and its totals since it started. `submitted` is the sum of `completed`, `failed`,
 * `timed_out`, `aborted`, the two `rejected_` counts, `shut_down` and `pending`.
 */
export const BatchMetrics = Exact({
  processor: Type.String(),
  state: Type.Union([
    Type.Literal('running'),
    Type.Literal('restarting'),
    Type.Literal('failed'),
    Type.Literal('stopped'),
  ]),
  is_healthy: Type.Boolean({
    description: 'It is running, its last batch succeeded, and no batch has outlasted its callers',
  }),
  submitted: Count(),
  completed: Count(),
  failed: Count(),
  timed_out: Count(),
  aborted: Count(),
  rejected_queue_full: Count(),
  rejected_in_flight_cap: Count(),
  shut_down: Count(),
  pending: Count(),
  batches: Count(),
  batched_items: Count(),
  batch_errors: Count(),
  consecutive_errors: Count(),
  restarts: Count(),
  min_batch_size: Nullable(Count()),
  max_batch_size: Nullable(Count()),
  mean_batch_size: Nullable(Type.Number()),
  fill_ratio: Nullable(Type.Number(), { description: 'The mean size over the configured maximum' }),
  formation_total_s: Type.Number({ description: "From each batch's oldest submission to its start" }),
  processing_total_s: Type.Number(),
});
export type BatchMetrics = Static<typeof BatchMetrics>;

/** A report that a processor has failed, refused items, gone down, restarted or been given up. */
export const BatchHealthEvent = Exact({
  processor: Type.String(),
  event: Type.Union([
    Type.Literal('batch_error'),
    Type.Literal('queue_full'),
    Type.Literal('timeout'),
    Type.Literal('in_flight_cap'),
    Type.Literal('down'),
    Type.Literal('restarted'),
    Type.Literal('gave_up'),
  ]),
  count: Count('How many times it happened since the last event of this kind'),
  detail: Type.String(),
});
export type BatchHealthEvent = Static<typeof BatchHealthEvent>;
