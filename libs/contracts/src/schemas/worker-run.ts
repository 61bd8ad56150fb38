import { Type, type Static } from '@sinclair/typebox';
import { Count, Exact, IsoTime, Nullable } from './fields.js';

/**
 * Where a worker's run is in its lifecycle.
 *
 * - `INIT`: waiting for capabilities, GPU slots or other workers.
 * - `HSHK`: started, and yet to complete the handshake.
 * - `RDY`: accepted, and about to be told to start.
 * - `EXEC`: running.
 * - `PAUSE`: paused on request, or because its steps cannot be stored fast enough.
 * - `FAULT`: it crashed, went silent or was asked to reset. A new process starts in this state.
 * - `TERM`: ended for good.
 */
export const RunState = Type.Union([
  Type.Literal('INIT'),
  Type.Literal('HSHK'),
  Type.Literal('RDY'),
  Type.Literal('EXEC'),
  Type.Literal('PAUSE'),
  Type.Literal('FAULT'),
  Type.Literal('TERM'),
]);
export type RunState = Static<typeof RunState>;

const RunOutcome = Nullable(
  Type.Union([Type.Literal('completed'), Type.Literal('failed'), Type.Literal('cancelled')]),
  {
    description: 'Set with TERM',
  },
);

/** One change of a run's state, with its time and reason. */
export const RunTransition = Exact({
  at: IsoTime,
  from: Nullable(RunState),
  to: RunState,
  reason: Type.String(),
  outcome: RunOutcome,
  correlation_id: Nullable(Type.String(), { description: 'Of the command that caused it' }),
});
export type RunTransition = Static<typeof RunTransition>;

/** How a worker's process ended. */
export const ProcessEnd = Exact({
  exit_code: Nullable(Type.Integer()),
  signal: Nullable(Type.String(), { description: 'Such as SIGSEGV' }),
  last_lines: Type.Array(
    Exact({ stream: Type.Union([Type.Literal('stdout'), Type.Literal('stderr')]), text: Type.String() }),
    { description: 'The last 200 lines or 65,536 characters of each stream, oldest first' },
  ),
});

/**
 * One execution of a worker, from its submission to its end. It lasts through restarts of the worker's
 * process, which `resets` counts.
 */
export const Run = Exact({
  run_id: Type.String(),
  worker: Type.String(),
  config_digest: Type.String({ description: "SHA-256 of the worker's settings and the seed" }),
  seed: Count(),
  state: RunState,
  outcome: RunOutcome,
  reason: Type.String({ description: 'Of the last transition, or what the run is waiting for' }),
  pid: Nullable(Count()),
  resets: Count(),
  checkpoint: Nullable(Type.String()),
  gpu_slots: Type.Array(Type.String()),
  is_starved: Type.Boolean(),
  steps: Count(),
  episodes: Count(),
  records: Count(),
  rejected: Count('Messages that were invalid, too long, too early or beyond every limit'),
  dropped: Type.Optional(Count('Steps and episodes that were dropped while the run database did not work')),
  waits_for: Type.Optional(Type.String({ description: 'Present while it cannot start: what it lacks' })),
  timeline: Type.Array(RunTransition, { description: 'The first transition and the latest 99' }),
});
export type Run = Static<typeof Run>;
