import { Type, type Static, type TObject } from '@sinclair/typebox';
import { Exact, Name } from '../schemas/fields.js';
import { Options, Path, Whole } from './fields.js';
import { Critical, MaxMemory, StableAfter } from './restart.js';

const HOUR_MS = 3_600_000;

/** The batch size, queue limits, timeouts and restart rules of one {@link BatchProcessor}. */
export const BatchConfig = Exact({
  max_batch_size: Whole('The most items in a batch', 1, 4096, 4),
  max_latency_ms: Type.Number({
    exclusiveMinimum: 0,
    maximum: HOUR_MS,
    default: 50,
    description: 'The longest that an item waits for others, from its submission',
  }),
  queue_capacity: Type.Optional(
    Whole('The most items that may wait; at least a batch. Default: four batches', 1, 65_536),
  ),
  response_timeout_ms: Whole('How long a caller waits, on top of max_latency_ms', 1, HOUR_MS, 5000),
  max_in_flight_per_feed: Whole('The most unanswered items of one feed', 1, 4096, 1),
  startup_timeout_ms: Whole('How long loading and onStart may take', 1, HOUR_MS, 30_000),
  hang_timeout_ms: Type.Optional(
    Whole('A batch that takes longer counts as hung. Default: twice response_timeout_ms', 100, 2 * HOUR_MS),
  ),
  max_restarts: Whole('How many faults in a row are followed by a restart', 0, 1000, 3),
  stable_after_s: StableAfter,
  max_memory_bytes: MaxMemory,
}) satisfies TObject;
export type BatchConfig = Static<typeof BatchConfig>;

export const ProcessorConfig = Exact({
  name: Name('What modules call it'),
  path: Path('An ES module that exports `id` and `process`, and may export `capabilities`'),
  options: Type.Optional(Options('Passed to `onStart`')),
  ...BatchConfig.properties,
  critical: Critical,
});
