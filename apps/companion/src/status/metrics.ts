import {
  LinkMode,
  RunState,
  SaturationStatus,
  UploadStatus,
  type CompanionStatus,
} from '@flight-companion/contracts';
import { Counter, Gauge, Registry } from 'prom-client';
import { autopilotFamilies } from './autopilot-metrics.js';
import type { Family, Sample, Value } from './families.js';
import { vitalsFamilies } from './vitals-metrics.js';

const ENDINGS = [
  'completed',
  'failed',
  'timed_out',
  'aborted',
  'rejected_queue_full',
  'rejected_in_flight_cap',
  'shut_down',
] as const;

/** A sample for each state, of which the current one is 1. */
const oneOf = (label: string, states: readonly { const: string }[], current: string, labels = {}) =>
  states.map(({ const: state }): Sample => [{ ...labels, [label]: state }, state === current]);

function thermalFamilies({ thermal, simulated }: CompanionStatus): Family[] {
  const mhz = thermal.measured_clock_mhz;
  return [
    ['simulated', 'Whether the board is simulated.', simulated],
    ['thermal_telemetry_available', 'Whether the sensors answer.', thermal.is_telemetry_available],
    [
      'thermal_throttle_active',
      'Whether the board is thermally throttled. Absent when unknown.',
      thermal.is_throttle_known ? thermal.thermal_throttle_active : null,
    ],
    [
      'temperature_celsius',
      'Temperature. Absent when unknown.',
      [
        [{ sensor: 'cpu' }, thermal.cpu_temp_c],
        [{ sensor: 'gpu' }, thermal.gpu_temp_c],
      ],
    ],
    ['clock_hertz', "The GPU's clock, or without a GPU the fastest CPU's.", mhz === null ? null : mhz * 1e6],
  ];
}

function recordingFamilies({ recorder, saturation }: CompanionStatus): Family[] {
  const ifKnown = (value: Value) => (saturation.band === 'no_data' ? null : value);
  const byProducer = (field: 'recorded' | 'dropped' | 'refused') =>
    recorder.producers.map((each): Sample => [{ producer: each.producer_id }, each[field]]);
  return [
    ['recording', 'Whether records are reaching the disk.', recorder.is_recording],
    ['flight_number', 'The number of this flight.', recorder.flight_number],
    ['flight_size_bytes', 'The size of this flight.', recorder.flight_bytes],
    ['disk_free_bytes', 'Free space on the flights disk.', recorder.disk_free_bytes],
    [
      'disk_reserve_in_use',
      'Whether the disk is full, and the flight is using up its reserve.',
      typeof recorder.reserve_left_bytes === 'number',
    ],
    [
      'flight_losses',
      'Losses of data in this flight, besides dropped and refused records.',
      recorder.losses?.length ?? null,
    ],
    [
      'kind_silent_seconds',
      'How long a kind with an expected period has been quiet. Absent while its records come.',
      (recorder.silent_kinds ?? []).map(({ producer_id, kind, silent_s }): Sample => [
        { producer: producer_id, kind },
        silent_s,
      ]),
    ],
    ['recorder_report_age_seconds', 'The age of the sizes and record totals.', recorder.report_age_s],
    ['recorder_restarts_total', 'Restarts of the recorder.', recorder.restarts],
    ['records_recorded_total', 'Records in the flight.', byProducer('recorded')],
    ['records_dropped_total', 'Records lost to a full ring.', byProducer('dropped')],
    ['records_refused_total', 'Payloads that were invalid or too large.', byProducer('refused')],
    [
      'saturation_band',
      'The state of the sat pill.',
      oneOf('band', SaturationStatus.properties.band.anyOf, saturation.band),
    ],
    [
      'saturation_tripped',
      'Whether the deadline has been missed in this flight.',
      saturation.trip_reason !== null,
    ],
    ['saturation_deadline_seconds', 'How long recording may stall.', saturation.deadline_s],
    [
      'saturation_blocked_seconds',
      'The longest that a producer has now waited for space.',
      ifKnown(saturation.blocked_s),
    ],
    [
      'saturation_stalled_seconds',
      'How long the recorder has had work and made no progress.',
      ifKnown(saturation.stalled_s),
    ],
    ['unsynced_records', 'Records that are not yet durable.', ifKnown(saturation.depth)],
    ['oldest_unsynced_seconds', 'The age of the oldest of them.', saturation.oldest_unsynced_s],
  ];
}

function linkFamilies({ link }: CompanionStatus): Family[] {
  const modes = LinkMode.anyOf.filter((mode) => mode.const !== 'unknown');
  return [
    [
      'link_mode',
      "The link's mode. Absent when unknown.",
      link.mode === 'unknown' ? null : oneOf('mode', modes, link.mode),
    ],
    ['link_transitions_total', "Changes of the link's mode.", link.is_monitored ? link.transitions : null],
    ['link_clock_offset_seconds', "A server's clock minus this board's.", link.clock_offset_s],
  ];
}

function fleetFamilies({ fleet }: CompanionStatus): Family[] {
  if (!fleet) return [];
  return [
    [
      'uplink_state',
      'What the uplink to the fleet is doing.',
      oneOf('state', UploadStatus.properties.state.anyOf, fleet.state),
    ],
    [
      'uplink_pending_flights',
      'Flights that are not uploaded whole, apart from this one.',
      fleet.pending_flights,
    ],
  ];
}

function restartFamilies({ hosted = [] }: CompanionStatus): Family[] {
  const byHosted = (pick: (each: (typeof hosted)[number]) => Value) =>
    hosted.map((each): Sample => [{ type: each.type, name: each.name }, pick(each)]);
  return [
    [
      'hosted_given_up',
      'Whether a worker, module, processor or the thermal thread has been given up.',
      byHosted(({ state }) => state === 'given_up'),
    ],
    ['hosted_restarts_total', 'Its restarts.', byHosted(({ restarts }) => restarts)],
    [
      'hosted_waiting',
      'Whether it waits for something, which the label waits_for names.',
      hosted.map(({ type, name, state, reason }): Sample => {
        const isWaiting = state === 'waiting';
        return [{ type, name, waits_for: isWaiting ? (reason ?? '') : '' }, isWaiting];
      }),
    ],
  ];
}

function helperFamilies({ helpers = [] }: CompanionStatus): Family[] {
  const byHelper = (pick: (each: (typeof helpers)[number]) => Value) =>
    helpers.map((each): Sample => [{ type: each.type, name: each.name }, pick(each)]);
  return [
    [
      'helper_up',
      "Whether one of the companion's own processes or threads is running.",
      byHelper(({ state }) => state === 'running'),
    ],
    ['helper_restarts_total', 'Its restarts.', byHelper(({ restarts }) => restarts)],
  ];
}

function hostedFamilies({ workers, processors, modules }: CompanionStatus): Family[] {
  const byWorker = (pick: (run: (typeof workers)[number]) => Value) =>
    workers.map((run): Sample => [{ worker: run.worker }, pick(run)]);
  const byProcessor = (pick: (metrics: (typeof processors)[number]) => Value) =>
    processors.map((each): Sample => [{ processor: each.processor }, pick(each)]);
  return [
    [
      'module_failed',
      'Whether a module has failed, or a processor did not start.',
      modules.map(({ name, state }) => [{ module: name }, state === 'failed']),
    ],
    [
      'worker_state',
      "The state of a worker's latest run.",
      workers.flatMap(({ worker, state }) => oneOf('state', RunState.anyOf, state, { worker })),
    ],
    ['worker_failed', 'Whether that run ended in failure.', byWorker((run) => run.outcome === 'failed')],
    ['worker_resets_total', 'Resets of that run.', byWorker((run) => run.resets)],
    ['worker_steps_total', 'Steps of that run.', byWorker((run) => run.steps)],
    [
      'worker_dropped_steps_total',
      'Its steps and episodes that the run database could not take.',
      byWorker((run) => run.dropped ?? 0),
    ],
    ['worker_rejected_messages_total', 'Its messages that were refused.', byWorker((run) => run.rejected)],
    [
      'batch_healthy',
      'Whether a processor is running and its last batch succeeded.',
      byProcessor((each) => each.is_healthy),
    ],
    [
      'batch_items_total',
      'Items, by how they ended.',
      processors.flatMap((each) =>
        ENDINGS.map((result): Sample => [{ processor: each.processor, result }, each[result]]),
      ),
    ],
    ['batch_pending_items', 'Items that are not yet answered.', byProcessor((each) => each.pending)],
    ['batches_total', 'Batches that were processed.', byProcessor((each) => each.batches)],
    ['batch_fill_ratio', 'The mean batch size over the maximum.', byProcessor((each) => each.fill_ratio)],
    [
      'batch_formation_seconds_total',
      'Time spent waiting for batches to fill.',
      byProcessor((each) => each.formation_total_s),
    ],
    [
      'batch_processing_seconds_total',
      'Time spent processing batches.',
      byProcessor((each) => each.processing_total_s),
    ],
  ];
}

export const METRICS_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;

/** A new registry for each scrape, so that a value that has become unknown is absent. */
export function metricsOf(status: CompanionStatus): Promise<string> {
  const registry = new Registry();
  const families = [
    thermalFamilies,
    vitalsFamilies,
    autopilotFamilies,
    recordingFamilies,
    linkFamilies,
    fleetFamilies,
    restartFamilies,
    helperFamilies,
    hostedFamilies,
  ].flatMap((of) => of(status));
  for (const [name, help, given] of families) {
    const all: readonly Sample[] = typeof given === 'object' && given !== null ? given : [[{}, given]];
    const samples = all.filter(([, value]) => value !== null);
    if (!samples[0]) continue;
    const options = {
      name: `companion_${name}`,
      help,
      labelNames: Object.keys(samples[0][0]),
      registers: [registry],
    };
    if (name.endsWith('_total')) {
      const counter = new Counter(options);
      for (const [labels, value] of samples) counter.inc(labels, Number(value));
    } else {
      // Two chips can have a rail of the same name, and their sum would be no voltage.
      const gauge = new Gauge(options);
      for (const [labels, value] of samples) gauge.set(labels, Number(value));
    }
  }
  return registry.metrics();
}
