import { Type, type Static, type TObject } from '@sinclair/typebox';
import { Exact } from '../schemas/fields.js';
import { Path } from './fields.js';

/** Whether the board's load, memory, power and kernel events are recorded, and where they are read. */
export const VitalsConfig = Exact({
  enabled: Type.Boolean({
    default: true,
    description: "Whether the companion records load, memory, power and the kernel's events",
  }),
  proc_root: Path('Where procfs is mounted', '/proc'),
  kernel_log: Path("The kernel's log, or a file with lines in its format", '/dev/kmsg'),
}) satisfies TObject;
export type VitalsConfig = Static<typeof VitalsConfig>;
