import { Type, type Static, type TObject } from '@sinclair/typebox';
import { Exact, Name } from '../schemas/fields.js';
import { MIB, Path, Whole } from './fields.js';

/**
 * The settings that all workers share: the database of their runs, the GPU slots, and what this host offers.
 */
export const SupervisorConfig = Exact({
  database: Type.Optional(Path('The run database. Default: runs.sqlite in the flights folder')),
  max_database_bytes: Type.Integer({
    minimum: MIB,
    default: 256 * MIB,
    description: 'Beyond this, the oldest steps and episodes are deleted',
  }),
  gpu_slots: Type.Array(Type.String({ minLength: 1 }), {
    default: ['0'],
    description: 'What goes out in CUDA_VISIBLE_DEVICES. Repeat an id to share that GPU',
  }),
  capabilities: Type.Array(Name(), {
    default: [],
    description: "What this host offers to a worker's `requires`",
  }),
  credits: Whole('How many steps and episodes of one run may be unstored', 1, 1_000_000, 8192),
}) satisfies TObject;
export type SupervisorConfig = Static<typeof SupervisorConfig>;
