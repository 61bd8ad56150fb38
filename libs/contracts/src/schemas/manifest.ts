import { Type, type Static } from '@sinclair/typebox';
import { Sortie } from './autopilot.js';
import { Count, Exact, IsoTime, MonotonicNs, Nullable } from './fields.js';
import { ListedIncident } from './incident.js';
import { SystemBoot, SystemEvent } from './vitals.js';

/** The version of the on-disk flight format that this release writes. It reads every earlier version too. */
export const FLIGHT_FORMAT_VERSION = 3;

/**
 * How a recording ended. `completed` is an orderly stop, `aborted` a stop because of a failure, and `crashed`
 * an end without a stop, such as a power cut. `crashed_but_sealed` means that recording stalled for longer
 * than the saturation deadline.
 */
export const Outcome = Type.Union([
  Type.Literal('completed'),
  Type.Literal('aborted'),
  Type.Literal('crashed'),
  Type.Literal('crashed_but_sealed'),
]);
export type Outcome = Static<typeof Outcome>;

/** How many of one producer's records a flight has recorded, dropped and refused. */
export const ProducerTotals = Exact({
  producer_id: Type.String(),
  recorded: Count(),
  dropped: Count('Published and lost; each is in an overrun record'),
  refused: Count('Invalid or oversized, and so never published'),
});
export type ProducerTotals = Static<typeof ProducerTotals>;

/** What is fixed when a flight starts. The manifest and each of the flight's MCAP files repeat it. */
export const FlightIdentity = Exact({
  format_version: Type.Union([Type.Literal(1), Type.Literal(2), Type.Literal(FLIGHT_FORMAT_VERSION)]),
  flight_id: Type.String({ pattern: '^[0-9a-f-]{36}$' }),
  flight_number: Count(),
  started_at: IsoTime,
  started_mono_ns: MonotonicNs,
  boot_id: Type.String(),
  hostname: Type.String(),
  software: Type.String(),
  simulated: Type.Boolean({ description: 'The thermal data came from a simulated board' }),
  replayed: Type.Boolean({ description: 'The thermal data came from a file' }),
});
export type FlightIdentity = Static<typeof FlightIdentity>;

/** Data that is missing from a flight: the cause, and where and how much as far as that is known. */
export const FlightLoss = Exact({
  segment: Nullable(Type.String()),
  cause: Type.Union([
    Type.Literal('damaged_bytes'),
    Type.Literal('missing_segment'),
    Type.Literal('unsynced_tail'),
    Type.Literal('ring_overrun'),
    Type.Literal('damaged_ring'),
    Type.Literal('missing_ring'),
    Type.Literal('missing_flight'),
    Type.Literal('left_in_rings'),
  ]),
  offset: Nullable(Count()),
  bytes: Nullable(Count()),
  records: Nullable(Count(), { description: 'Null when the number cannot be known' }),
  detail: Type.String(),
});
export type FlightLoss = Static<typeof FlightLoss>;

/** A run of a flight's segments that retention deleted, and the times of the records that went with them. */
export const FlightGap = Type.Object({
  first_segment: Count(),
  last_segment: Count(),
  from_s: Type.Number({ description: "From the flight's start" }),
  to_s: Nullable(Type.Number(), { description: 'Null if it is not known' }),
});
export type FlightGap = Static<typeof FlightGap>;

/** What the first start after a flight found, which may say why that flight ended. */
export const NextStart = Type.Object({
  flight_number: Nullable(Count(), {
    description: 'Of the flight that it began. Null for a recovery by hand',
  }),
  boot_id: Type.String(),
  is_new_boot: Nullable(Type.Boolean(), { description: 'Null if one of the two has no boot id' }),
  boot: Nullable(Type.Object(SystemBoot.properties), {
    description: "Its pstore lacks what this flight's own start had found",
  }),
  is_pstore_new: Type.Boolean({
    description:
      "False if this flight's own start could not read pstore, so that a record there may be older",
  }),
  earlier_events: Type.Array(Type.Object(SystemEvent.properties), {
    description: 'In the same boot: what the kernel logged while nothing recorded',
  }),
});
export type NextStart = Static<typeof NextStart>;

/**
 * The `manifest.json` in a flight's folder: how the flight ended, its MCAP files (`segments`), and what was
 * lost. A flight is sealed once its files are finished and their hashes are written.
 */
export const Manifest = Type.Object({
  ...FlightIdentity.properties,
  runtime_dir: Type.String(),
  run_status: Type.Union([
    Type.Literal('running'),
    Type.Literal('completed'),
    Type.Literal('aborted'),
    Type.Literal('crashed'),
  ]),
  bundle_status: Type.Union([
    Type.Literal('open'),
    Type.Literal('finalizing'),
    Type.Literal('sealed'),
    Type.Literal('verification_failed'),
  ]),
  outcome: Nullable(Outcome),
  exit_reason: Nullable(Type.String()),
  duration_s: Nullable(Type.Number()),
  clock_offset_s: Type.Optional(
    Type.Number({
      description:
        'Add this to started_at for the true time: unless it is 0, the clock was set in flight or the autopilot gave the date',
    }),
  ),
  is_dated_by_autopilot: Type.Optional(
    Type.Boolean({
      description: "clock_offset_s is from the autopilot's UTC, since the board's clock was behind",
    }),
  ),
  sorties: Type.Optional(Type.Array(Sortie, { description: 'Absent if no autopilot was heard' })),
  is_armed_at_end: Type.Optional(
    Nullable(Type.Boolean(), { description: "Null if the autopilot's heartbeat had been lost by then" }),
  ),
  autopilot_unheard_s: Type.Optional(Type.Number({ description: 'The time without its heartbeat, in all' })),
  recovered: Type.Boolean({ description: 'Sealed by recovery, not by the recorder that wrote it' }),
  segments: Type.Array(Exact({ file: Type.String(), bytes: Count(), messages: Count() })),
  deleted_segments: Count("How many of this flight's segments retention deleted"),
  gaps: Type.Optional(
    Type.Array(FlightGap, { description: 'Which those were. Before format 3 they were the oldest' }),
  ),
  incidents: Type.Optional(
    Type.Array(ListedIncident, {
      description: 'One for each signature, in order of time. Absent while it is open, and before format 3',
    }),
  ),
  next_start: Type.Optional(NextStart),
  producers: Type.Array(ProducerTotals),
  losses: Type.Array(FlightLoss),
});
export type Manifest = Static<typeof Manifest>;
