import { Type, type Static } from '@sinclair/typebox';
import { AutopilotStatus, Sortie } from './autopilot.js';
import { BatchMetrics } from './batch.js';
import { Count, Exact, IsoTime, MonotonicNs, Nullable } from './fields.js';
import { LinkMode, LinkState } from './link-state.js';
import { LogRecord } from './log-record.js';
import { ProducerTotals } from './manifest.js';
import { ThermalState } from './thermal-state.js';
import { VitalsStatus } from './vitals.js';
import { Run } from './worker-run.js';

// Type.Omit would order the declared fields by what the compiler saw first, so that builds would differ.
/* eslint-disable @typescript-eslint/no-unused-vars */
const { timeline, ...runFields } = Run.properties;
const { kv, ...logFields } = LogRecord.properties;
/* eslint-enable */

/** How far recording has fallen behind, and how near that is to the saturation monitor's deadline. */
export const SaturationStatus = Exact({
  band: Type.Union(
    [Type.Literal('ok'), Type.Literal('yellow'), Type.Literal('red'), Type.Literal('no_data')],
    {
      description: 'For the worse of the two signals: yellow from a quarter of the deadline, red from half',
    },
  ),
  blocked_s: Type.Number({ description: 'The longest that a producer has now been waiting for space' }),
  stalled_s: Type.Number({ description: 'How long the writer has had work and made no progress' }),
  depth: Count('Records that are not yet durable'),
  oldest_unsynced_s: Nullable(Type.Number(), {
    description: 'The age of the oldest of them, which is what a power cut would cost',
  }),
  deadline_s: Type.Number(),
});
export type SaturationStatus = Static<typeof SaturationStatus>;

export const Silence = Exact({
  producer_id: Type.String(),
  kind: Type.String(),
  expected_period_ms: Type.Number(),
  silent_s: Type.Number({ description: 'Since its last record' }),
});

/** What the recorder reports of the flight that it is writing, and of the disk. */
export const RecorderStatus = Exact({
  flight_number: Count('0 while the run has had no disk to start a flight on'),
  flight_dir: Type.String(),
  flight_bytes: Count(),
  started_mono_ns: Type.Optional(
    Type.Integer({
      minimum: 0,
      description: "When the flight began, on CLOCK_MONOTONIC. The report's times count from here",
    }),
  ),
  disk_free_bytes: Nullable(Count()),
  disk_size_bytes: Type.Optional(Nullable(Count())),
  is_disk_nearly_full: Type.Optional(
    Type.Boolean({ description: 'It is under min_free_bytes, and retention has nothing more to delete' }),
  ),
  write_error: Nullable(Type.String(), {
    description: 'The error of the last write, while writes are failing',
  }),
  producers: Type.Array(ProducerTotals),
  losses: Type.Optional(
    Type.Array(Type.String(), {
      description: "What the flight has lost besides the producers' dropped and refused records",
    }),
  ),
  reserve_left_bytes: Type.Optional(
    Nullable(Count(), {
      description: 'Null unless the disk is full, and the flight is using up its reserve',
    }),
  ),
  silent_kinds: Type.Optional(
    Type.Array(Silence, { description: 'The kinds with an expected period that are quiet now' }),
  ),
  sorties: Type.Optional(Type.Array(Sortie, { description: 'Absent until an autopilot has been heard' })),
});
export type RecorderStatus = Static<typeof RecorderStatus>;

const supervisedFields = {
  name: Type.String(),
  state: Type.Union([
    Type.Literal('starting'),
    Type.Literal('waiting'),
    Type.Literal('running'),
    Type.Literal('restarting'),
    Type.Literal('given_up'),
    Type.Literal('stopped'),
  ]),
  reason: Nullable(Type.String(), { description: 'What it waits for, or the fault that brought it down' }),
  restarts: Count('In all, also those that a stable stretch has cleared'),
};

const Hosted = Type.Object({
  type: Type.Union([
    Type.Literal('worker'),
    Type.Literal('module'),
    Type.Literal('processor'),
    Type.Literal('thermal'),
  ]),
  ...supervisedFields,
});

const Helper = Type.Object({
  type: Type.Union([Type.Literal('process'), Type.Literal('thread')]),
  ...supervisedFields,
  pid: Nullable(Count(), { description: 'Null for a thread, and while it is down' }),
});

const uploadFields = {
  state: Type.Union(
    [
      Type.Literal('connecting'),
      Type.Literal('uploading'),
      Type.Literal('idle'),
      Type.Literal('resting'),
      Type.Literal('failing'),
      Type.Literal('refused'),
      Type.Literal('stopped'),
    ],
    {
      description:
        'Idle: all is sent that can be. Resting: the link is offline. Refused: the server is full or says no',
    },
  ),
  problem: Nullable(Type.String(), {
    description: 'What keeps a flight or the status from the server, and the fix',
  }),
  is_id_shared: Type.Boolean({ description: 'Another vehicle sends its status under this id too' }),
};
const PendingFlights = Count('Not yet uploaded whole, apart from one that is being recorded');

/** What the upload to the fleet's server is doing, and what is holding it up. */
export const UploadStatus = Type.Object({ ...uploadFields, pending_flights: PendingFlights });
export type UploadStatus = Static<typeof UploadStatus>;

/**
 * The state of every part of a running companion, as `/api/status` returns it. Later releases may add fields.
 */
export const CompanionStatus = Type.Object({
  at: IsoTime,
  at_mono_ns: MonotonicNs,
  uptime_s: Type.Number(),
  simulated: Type.Boolean(),
  thermal: Type.Object({
    ...ThermalState.properties,
    source: Nullable(Type.String()),
    clock_owner: Type.Optional(
      Nullable(Type.Union([Type.Literal('gpu'), Type.Literal('cpu')]), {
        description: 'Whose clock measured_clock_mhz is',
      }),
    ),
  }),
  vitals: Type.Optional(VitalsStatus),
  autopilot: Type.Optional(AutopilotStatus),
  saturation: Type.Object({ ...SaturationStatus.properties, trip_reason: Nullable(Type.String()) }),
  recorder: Type.Object({
    ...RecorderStatus.properties,
    is_recording: Type.Boolean({
      description:
        'False while writes fail, or the recorder has been silent or stalled for half the deadline',
    }),
    report_age_s: Type.Number({
      description: 'How old the sizes and totals are. They are reported about once a second',
    }),
    pid: Nullable(Count()),
    restarts: Count(),
  }),
  link: Type.Object({
    ...LinkState.properties,
    is_monitored: Type.Boolean({ description: 'False without a [link] section; the mode is then unknown' }),
  }),
  fleet: Type.Optional(UploadStatus),
  workers: Type.Array(Type.Object(runFields, { additionalProperties: true })),
  processors: Type.Array(BatchMetrics),
  modules: Type.Array(Type.Object({ name: Type.String(), state: Type.String() })),
  hosted: Type.Optional(
    Type.Array(Hosted, { description: 'Each worker, module and processor, and the thermal poll thread' }),
  ),
  helpers: Type.Optional(
    Type.Array(Helper, { description: "Each of the companion's own processes and threads that is in use" }),
  ),
  stray_rings: Type.Optional(
    Type.Array(Type.Object({ dir: Type.String(), producers: Type.Array(Type.String()) }), {
      description:
        'Producers that publish into another of the usual runtime directories, where no recorder reads',
    }),
  ),
  warnings: Type.Array(Type.Object(logFields, { additionalProperties: true }), {
    description: 'The latest 20 WARN and ERROR lines, newest first',
  }),
});
export type CompanionStatus = Static<typeof CompanionStatus>;

/** The short status that a vehicle regularly sends to the fleet's server. */
export const VehicleStatus = Type.Object({
  status_version: Type.Literal(1),
  flight_number: Count(),
  is_recording: Type.Boolean(),
  disk_free_bytes: Nullable(Count()),
  thermal: Type.Object(ThermalState.properties),
  link_mode: LinkMode,
  pending_flights: PendingFlights,
  upload: Type.Optional(Type.Object(uploadFields)),
  period_s: Type.Optional(Type.Number({ description: 'When the next status is due' })),
});
export type VehicleStatus = Static<typeof VehicleStatus>;
