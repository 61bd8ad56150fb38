import { Type, type Static, type TObject } from '@sinclair/typebox';
import { Exact } from '../schemas/fields.js';
import { GIB, KIB, MIB, Path, Seconds, Whole } from './fields.js';

/**
 * The settings of the flight data recorder (FDR): where flights are kept, how much disk they may take, and
 * how often they are synced. A segment is one of the MCAP files that make up a flight.
 */
export const FdrConfig = Exact({
  flights_dir: Path('Where flights are kept', 'flights'),
  runtime_dir: Type.Optional(
    Path(
      'Where the rings live; a tmpfs. Default: /run/companion if it exists or the service is set up, else in /dev/shm',
    ),
  ),
  segment_max_bytes: Type.Integer({
    minimum: 4 * KIB,
    maximum: GIB,
    default: 64 * MIB,
    description:
      'A new segment starts at this size, or at an eighth of the cap or of the disk if that is less',
  }),
  segment_max_age_s: Seconds(
    'A new segment starts at this age, or with `[fleet]` at 20 s if that is less',
    21_600,
    300,
  ),
  max_total_bytes: Type.Integer({
    minimum: 64 * KIB,
    default: 64 * GIB,
    description: 'The cap on all flights',
  }),
  min_free_bytes: Type.Optional(
    Type.Integer({ minimum: 0, description: 'The free-space floor. Default: 5% of the disk, at most 1 GiB' }),
  ),
  min_history_bytes: Type.Optional(
    Type.Integer({
      minimum: 0,
      description:
        'The floor never shrinks the stored flights below this. Default: 1 GiB, or a quarter of the disk if that is less',
    }),
  ),
  sync_interval_ms: Whole(
    'The most that a power cut costs. A longer one wears the disk less',
    20,
    60_000,
    500,
  ),
}) satisfies TObject;
export type FdrConfig = Static<typeof FdrConfig>;
