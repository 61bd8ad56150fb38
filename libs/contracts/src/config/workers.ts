import { Type, type Static, type TObject } from '@sinclair/typebox';
import { Exact, Name } from '../schemas/fields.js';
import { Path, Seconds, Whole } from './fields.js';
import { Critical, RestartWhen, StableAfter } from './restart.js';

const STOP_SIGNALS = ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const;

/**
 * One program that the supervisor runs as a worker: its command, what it needs before it can start, and how
 * it is stopped and restarted. A reset is a restart with the same seed and the last checkpoint.
 */
export const WorkerConfig = Exact({
  name: Name('Also its producer id'),
  command: Type.Array(Type.String({ pattern: '^[^\\u0000]*$', expected: 'text' }), {
    minItems: 1,
    expected: 'an array of the program and its arguments',
    description: 'The program and its arguments. No shell is involved',
  }),
  cwd: Path('Its working directory. Default: the folder of the config file', '.'),
  env: Type.Record(Type.String(), Type.String(), {
    default: {},
    description: "Added to the companion's environment",
  }),
  handshake: Type.Boolean({
    default: true,
    description: 'False runs any plain program, which is alive while its process is',
  }),
  autostart: Type.Boolean({ default: true, description: 'Whether a run starts with the flight' }),
  optional: Type.Boolean({
    default: false,
    description: 'Skip the autostart where its program is not installed',
  }),
  restart: RestartWhen('on_failure'),
  max_resets: Whole('How many faults in a row are followed by a reset', 0, 1_000_000, 3),
  reset_backoff_s: Seconds('The wait before the first reset. It doubles, up to 30 s', 30, 0.5),
  stable_after_s: StableAfter,
  critical: Critical,
  after: Type.Array(Name(), {
    default: [],
    description: 'Workers that must be running before it starts, and that stop after it',
  }),
  gpus: Whole('How many GPU slots it needs', 0, 64, 0),
  requires: Type.Array(Name(), {
    default: [],
    description: 'Capabilities: `pause` and `checkpoint` of the worker, or any of the host',
  }),
  seed: Type.Optional(Whole('Default: random for each run, and the same through its resets', 0, 2 ** 32 - 1)),
  handshake_timeout_s: Seconds('How long it may take to say hello', 3600, 10),
  heartbeat_timeout_s: Seconds('How long it may be silent', 3600, 5),
  stop_signal: Type.Union(
    STOP_SIGNALS.map((name) => Type.Literal(name)),
    { default: 'SIGTERM', description: 'What asks it to stop. A ROS launch file wants SIGINT' },
  ),
  stop_timeout_s: Seconds('From that signal to SIGKILL, also at a shutdown', 3600, 3),
  pty: Type.Boolean({
    default: false,
    description: 'Gives it a terminal for its output, so that a C program flushes each line',
  }),
  starvation_pause_s: Seconds('How long it may be out of credit before it is paused', 3600, 5),
}) satisfies TObject;
export type WorkerConfig = Static<typeof WorkerConfig>;
