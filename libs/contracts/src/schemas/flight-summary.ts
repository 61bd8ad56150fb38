import { Type, type Static } from '@sinclair/typebox';
import { Sortie } from './autopilot.js';
import { Count, IsoTime, Nullable } from './fields.js';
import { ListedIncident } from './incident.js';
import { Outcome } from './manifest.js';
import { SystemBoot, SystemEvent } from './vitals.js';
import { ProcessEnd } from './worker-run.js';

const Side = Type.Object({
  records: Count(),
  rate_hz: Nullable(Type.Number(), {
    description: 'Over the time that its producer ran on this side. Null if that is under 0.25 s',
  }),
  means: Type.Record(Type.String(), Nullable(Type.Number()), {
    description: 'Of each numeric field. For a boolean, the share that is true',
  }),
  non_finite: Type.Record(Type.String(), Count(), {
    description: 'For each field that had any: its NaN and infinite values, which no mean or chart includes',
  }),
});

const Statistics = Type.Record(
  Type.String(),
  Type.Object({
    min: Nullable(Type.Number()),
    mean: Nullable(Type.Number()),
    max: Nullable(Type.Number()),
    non_finite: Count(),
  }),
  { description: 'Of each numeric field, over the whole flight. A boolean counts as 0 or 1' },
);

/**
 * The findings and figures of one flight, as `companion flights report --json` prints them. Later releases
 * may add fields.
 */
export const FlightSummary = Type.Object({
  path: Type.String(),
  verdict: Type.String({
    description: 'How the flight ended and what the records show, for people. Its wording may change',
  }),
  findings: Type.Array(Type.String(), {
    description: 'All that the records show, the weightiest first. The verdict has the first three',
  }),
  flight_number: Nullable(Count()),
  started_at: Nullable(IsoTime),
  hostname: Nullable(Type.String()),
  simulated: Type.Boolean(),
  replayed: Type.Boolean(),
  outcome: Nullable(Outcome, { description: 'Null while the flight is not sealed' }),
  exit_reason: Nullable(Type.String()),
  recovered: Type.Boolean(),
  duration_s: Type.Number(),
  sorties: Type.Array(Sortie, { description: 'One for each arming in the whole flight' }),
  sortie: Nullable(Count(), {
    description:
      'With --sortie: the one, from 1, to which the duration, the counts and the figures are limited',
  }),
  incidents: Type.Optional(Type.Array(ListedIncident, { description: 'Those of the whole flight' })),
  integrity: Type.Union([Type.Literal('intact'), Type.Literal('unsealed'), Type.Literal('damaged')]),
  problems: Type.Array(Type.String(), {
    description: 'What verification found, what recovery lost, and what the report leaves out',
  }),
  records: Count(),
  records_lost: Count('Dropped, refused, or in damaged bytes'),
  is_loss_known: Type.Boolean({ description: 'False when more may have been lost than can be counted' }),
  throttled_s: Type.Number(),
  unknown_s: Type.Number({
    description: 'Time for which the flight cannot say whether the board was throttled',
  }),
  throttle_episodes: Count(),
  peak_cpu_temp_c: Nullable(Type.Number()),
  peak_gpu_temp_c: Nullable(Type.Number()),
  warnings: Count(),
  silences: Type.Array(
    Type.Object({
      producer_id: Type.String(),
      kind: Type.String(),
      from_s: Type.Number({ description: 'Its last record before the silence' }),
      to_s: Nullable(Type.Number(), { description: 'Null if it never resumed' }),
    }),
    { description: 'The first 200 times that a kind with an expected period went quiet' },
  ),
  mark_count: Count(),
  marks: Type.Array(Type.Object({ at_s: Type.Number(), producer_id: Type.String(), text: Type.String() }), {
    description: 'The first 500 marks, each cut at 500 characters',
  }),
  fault_count: Count('Faults of workers, modules and processors'),
  faults: Type.Array(
    Type.Object({
      at_s: Type.Number(),
      name: Type.String(),
      reason: Type.String(),
      ...ProcessEnd.properties,
    }),
    {
      description:
        "The first 20 and the last 30 of them. Only a worker's has an exit code, a signal or lines",
    },
  ),
  event_counts: Type.Record(Type.String(), Count(), { description: 'Of system.event, by type' }),
  events: Type.Array(Type.Object({ at_s: Type.Number(), ...SystemEvent.properties }), {
    description: 'The first 100 and the last 200 of those records',
  }),
  boot: Nullable(
    Type.Object({
      reset_reason: SystemBoot.properties.reset_reason,
      reset_cause: SystemBoot.properties.reset_cause,
      power_mode: SystemBoot.properties.power_mode,
    }),
    {
      description: 'The boot in which the flight was recorded',
    },
  ),
  next_boot: Nullable(Type.Object({ flight_number: Nullable(Count()), ...SystemBoot.properties }), {
    description:
      'What the next start found, if the board had booted in between. Its pstore lacks what this flight had found already',
  }),
  previous_flight: Nullable(Type.Object({ flight_number: Count(), verdict: Type.String() }), {
    description: 'For "latest": the flight before, if that ended badly',
  }),
  vitals: Statistics,
  kinds: Type.Array(
    Type.Object({
      kind: Type.String(),
      records: Count(),
      rate_hz: Nullable(Type.Number(), { description: 'Over the time that its producer ran' }),
      fields: Statistics,
      throttled: Side,
      not_throttled: Side,
      unknown_records: Count('Published while the state was unknown, and on neither side'),
    }),
    { description: "The user's own kinds" },
  ),
});
export type FlightSummary = Static<typeof FlightSummary>;
