import { Type } from '@sinclair/typebox';
import { Exact, Name } from '../schemas/fields.js';
import { Options, Path, Whole } from './fields.js';
import { Critical, MaxMemory, RestartWhen, StableAfter } from './restart.js';

export const ModuleConfig = Exact({
  name: Name('Also its producer id'),
  path: Path('An ES module that exports `start`, and may export `stop`'),
  options: Type.Optional(Options('Passed in its context')),
  feeds: Type.Array(Name(), {
    minItems: 1,
    maxItems: 64,
    uniqueItems: true,
    default: ['main'],
    description: 'Its feeds into each processor; the first is the default',
  }),
  restart: RestartWhen('never'),
  max_restarts: Whole('How many faults in a row are followed by a restart', 0, 1_000_000, 3),
  stable_after_s: StableAfter,
  critical: Critical,
  max_memory_bytes: MaxMemory,
  hang_timeout_s: Type.Number({
    minimum: 0,
    maximum: 86_400,
    default: 10,
    description: 'It counts as hung when its event loop has not turned for this long. 0 turns the check off',
  }),
});
