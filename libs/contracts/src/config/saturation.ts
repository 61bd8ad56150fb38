import { Type, type Static, type TObject } from '@sinclair/typebox';
import { Exact } from '../schemas/fields.js';
import { Seconds } from './fields.js';

/**
 * How long recording may stall before the saturation monitor reports it, and whether the companion then
 * stops.
 */
export const SaturationConfig = Exact({
  deadline_s: Seconds('How long recording may stall', 3600, 10),
  poll_period_s: Type.Optional(Seconds('Default: a tenth of the deadline, kept within 1 to 5 s', 3600)),
  on_trip: Type.Union([Type.Literal('auto'), Type.Literal('shutdown'), Type.Literal('continue')], {
    default: 'auto',
    description:
      'Whether a trip ends the run. With `auto` it does, unless the config has a worker, a module or `[mavlink]`',
  }),
}) satisfies TObject;
export type SaturationConfig = Static<typeof SaturationConfig>;
