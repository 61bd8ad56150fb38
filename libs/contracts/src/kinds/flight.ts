import { Type } from '@sinclair/typebox';
import { Count, Exact, IsoTime, Nullable } from '../schemas/fields.js';
import { Incident } from '../schemas/incident.js';
import { LogRecord } from '../schemas/log-record.js';
import { FlightIdentity, Outcome, ProducerTotals } from '../schemas/manifest.js';
import { Silence } from '../schemas/status.js';
import { builtinKind } from './record-kind.js';

const urgent = { urgent: true };

/** A WARN or ERROR log line. */
export const Log = builtinKind('log', LogRecord, urgent);

/** A note on a moment of the flight, from `companion mark` or from any producer. */
export const Mark = builtinKind('mark', Exact({ text: Type.String() }), urgent);

/** From whoever sees the trouble. The manifest lists them. */
export const IncidentRecord = builtinKind('incident', Incident, urgent);

/** The first record of every segment. */
export const FlightHeader = builtinKind(
  'flight_header',
  Exact({ ...FlightIdentity.properties, segment_index: Count() }),
);

export const FlightFooter = builtinKind(
  'flight_footer',
  Exact({
    outcome: Outcome,
    exit_reason: Type.String(),
    records_written: Count("All producers' records, without the recorder's own"),
    records_dropped: Count(),
    records_refused: Count(),
    producers: Type.Array(ProducerTotals),
  }),
);

/** `dropped_count` records of one producer, from `first_seq` on, are not in the flight. */
export const Overrun = builtinKind(
  'overrun',
  Exact({
    producer_id: Type.String(),
    dropped_count: Count(),
    first_seq: Count(),
    /** Where it is known, they were published at most this long before this record's time. */
    within_s: Type.Optional(Type.Number({ minimum: 0, maximum: 1e12 })),
  }),
);

/** `publish` refused this many payloads since the producer's previous record of this kind. */
export const RecordsRefused = builtinKind(
  'records_refused',
  Exact({ producer_id: Type.String(), refused_count: Count(), last_reason: Type.String() }),
);

/** Retention deleted a whole flight (`segment` is null) or one of this flight's segments. */
export const SegmentRollover = builtinKind(
  'segment_rollover',
  Exact({
    flight_number: Count(),
    segment: Nullable(Type.String()),
    bytes: Count(),
    reason: Type.Union([Type.Literal('total_cap'), Type.Literal('free_space_floor')]),
    from_s: Type.Optional(Type.Number({ description: 'Of a segment: the time of its earliest record' })),
    to_s: Type.Optional(Type.Number({ description: 'And of its latest' })),
  }),
);

/** Something went wrong in the recorder, which carried on. */
export const RecorderFault = builtinKind(
  'recorder_fault',
  Exact({
    fault: Type.Union([
      Type.Literal('write_failed'),
      Type.Literal('restarted'),
      Type.Literal('ring_damaged'),
      Type.Literal('ring_unreadable'),
      Type.Literal('other_clock'),
      Type.Literal('not_latched'),
      Type.Literal('runtime_dir_lost'),
      Type.Literal('files_lost'),
      Type.Literal('disk_full'),
      Type.Literal('runtime_dir_full'),
    ]),
    detail: Type.String(),
  }),
);

/** The wall clock was set. The stored times do not follow it, and readers correct them. */
export const ClockStep = builtinKind(
  'clock_step',
  Exact({
    step_s: Type.Number(),
    offset_s: Type.Number({
      description: "Add this to the flight's stored times to get the wall clock from now on",
    }),
    wall_time: IsoTime,
  }),
);

/** A kind with an `expectedPeriodMs` has had no record for three periods. */
export const KindSilent = builtinKind('kind_silent', Silence, urgent);

/** It has a record again. */
export const KindResumed = builtinKind('kind_resumed', Silence, urgent);

export const SaturationDeadline = builtinKind(
  'saturation_deadline',
  Exact({
    reason: Type.String(),
    details: Type.Union([
      Exact({ resource_id: Type.String(), blocked_s: Type.Number(), deadline_s: Type.Number() }),
      Exact({ depth: Count(), since_last_accept_s: Type.Number(), deadline_s: Type.Number() }),
    ]),
  }),
  urgent,
);
