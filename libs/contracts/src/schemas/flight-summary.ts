import { Type, type Static } from '@sinclair/typebox';
import { Count, IsoTime, Nullable } from './fields.js';
import { Outcome } from './manifest.js';
import { ProcessEnd } from './worker-run.js';

const Side = Type.Object({
  records: Count(),
  rate_hz: Nullable(Type.Number(), { description: 'Null when the flight spent no time on this side' }),
  means: Type.Record(Type.String(), Nullable(Type.Number()), {
    description: 'Of each numeric field. For a boolean, the share that is true',
  }),
  non_finite: Type.Record(Type.String(), Count(), {
    description: 'For each field that had any: its NaN and infinite values, which no mean or chart includes',
  }),
});

/** What `flights report --json` prints. Later releases may add fields. */
export const FlightSummary = Type.Object({
  path: Type.String(),
  flight_number: Nullable(Count()),
  started_at: Nullable(IsoTime),
  hostname: Nullable(Type.String()),
  simulated: Type.Boolean(),
  replayed: Type.Boolean(),
  outcome: Nullable(Outcome, { description: 'Null while the flight is not sealed' }),
  exit_reason: Nullable(Type.String()),
  recovered: Type.Boolean(),
  duration_s: Type.Number(),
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
  kinds: Type.Array(
    Type.Object({
      kind: Type.String(),
      throttled: Side,
      not_throttled: Side,
      unknown_records: Count('Published while the state was unknown, and on neither side'),
    }),
    { description: "The user's own kinds" },
  ),
});
export type FlightSummary = Static<typeof FlightSummary>;
