import { Type } from '@sinclair/typebox';
import { Exact, Name } from '../schemas/fields.js';
import { Options, Path } from './fields.js';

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
});
