// What the status means, in words. The page and `companion status` both show this.
import type {
  AutopilotStatus,
  CompanionStatus,
  UploadStatus,
  VitalsSample,
  VitalsStatus,
} from '@flight-companion/contracts';
import { flightSecondsOf, throttleOf } from './history.js';
import { byteSize, counted, duration, measured, megabytes } from './units.js';
import { EVENT_WORDS, eventLabel, inWords } from './words.js';

export type Tone = 'ok' | 'warn' | 'bad' | 'unknown';

export interface Note {
  readonly tone: Tone;
  readonly text: string;
}

/** So that colour is never the only signal. */
export const SIGNS: Record<Tone, string> = { ok: '✓', warn: '▲', bad: '✕', unknown: '?' };

export const note = (tone: Tone, text: string): Note => ({ tone, text });

export const flightTitleOf = ({ flight_number }: CompanionStatus['recorder']): string =>
  flight_number > 0 ? `Flight ${flight_number}` : 'No flight yet';

export const subtitleOf = (status: CompanionStatus): string =>
  `${flightTitleOf(status.recorder)}, up ${duration(flightSecondsOf(status))}${status.simulated ? ', on a simulated board' : ''}`;

/** A pilot would read `sat` alone as satellites. */
const satPill = (tone: Tone, state: string) => note(tone, `sat ${state} (recorder saturation)`);

function autopilotPill({ is_connected, is_armed, is_simulated }: AutopilotStatus): Note {
  const state = !is_connected ? 'not heard' : is_armed ? 'ARMED' : 'disarmed';
  return note(is_connected ? 'ok' : 'warn', `${is_simulated ? 'simulated ' : ''}autopilot ${state}`);
}

function fleetPill({ state, pending_flights }: UploadStatus): Note {
  const tones = {
    connecting: 'unknown',
    uploading: 'ok',
    idle: 'ok',
    resting: 'unknown',
    failing: 'warn',
    refused: 'warn',
    stopped: 'unknown',
  } as const;
  return note(
    tones[state],
    `uplink ${state}${pending_flights > 0 ? `, ${counted(pending_flights, 'flight')} to upload` : ''}`,
  );
}

function troublesOfFleet({ state, problem, is_id_shared }: UploadStatus): Note[] {
  return [
    // Out of coverage it fails all the time, which is no cause for alarm.
    ...(problem === null || state === 'resting'
      ? []
      : [note(state === 'failing' ? 'unknown' : 'warn', `Uplink: ${problem}`)]),
    ...(is_id_shared ? [note('warn', 'Another vehicle uses this vehicle_id. Give each its own.')] : []),
  ];
}

export function pillsOf({ recorder, saturation, thermal, link, fleet, autopilot }: CompanionStatus): Note[] {
  const blocked = `blocked ${Math.max(saturation.blocked_s, saturation.stalled_s).toFixed(1)} s`;
  const linkTone = ({ online: 'ok', degraded: 'warn', offline: 'warn', unknown: 'unknown' } as const)[
    link.mode
  ];
  return [
    recorder.is_recording ? note('ok', 'recording') : note('bad', 'NOT recording'),
    {
      ok: satPill('ok', 'ok'),
      yellow: satPill('warn', blocked),
      red: satPill('bad', blocked),
      no_data: satPill('unknown', '—'),
    }[saturation.band],
    {
      clear: note('ok', 'not throttled'),
      throttled: note('bad', 'THROTTLED'),
      unknown: note('unknown', 'throttle unknown'),
    }[throttleOf(thermal)],
    note(linkTone, link.is_monitored ? `link ${link.mode}` : 'link not monitored'),
    ...(fleet ? [fleetPill(fleet)] : []),
    ...(autopilot ? [autopilotPill(autopilot)] : []),
  ];
}

function troubleOfHosted({
  type,
  name,
  state,
  reason,
}: NonNullable<CompanionStatus['hosted']>[number]): Note[] {
  const subject = type === 'thermal' ? 'Reading the temperatures' : `The ${type} ${name}`;
  // Thermal state that is missing is a warning wherever it is shown.
  const tone = type === 'thermal' ? 'warn' : 'bad';
  if (state === 'given_up')
    return [note(tone, `${subject} has failed, and is given up: ${inWords(reason ?? '')}`)];
  if (state === 'restarting')
    return [note(tone, `${subject} has failed, and is restarted: ${inWords(reason ?? '')}`)];
  return state === 'waiting' ? [note('warn', `${subject} waits for ${reason ?? ''}.`)] : [];
}

/** An event stays among the troubles this long. */
const FRESH_EVENT_S = 30;

export const isLowOnMemory = ({ mem_available_bytes: left, mem_total_bytes: total }: VitalsSample): boolean =>
  left !== null && total !== null && left < total * 0.05;

function troublesOfVitals({ sample, events }: VitalsStatus): Note[] {
  const fresh = events.filter(
    ({ age_s }, index) =>
      age_s < FRESH_EVENT_S && events.findIndex(({ type }) => type === events[index]?.type) === index,
  );
  return [
    sample?.is_under_voltage === true && note('bad', 'The supply voltage is too low.'),
    sample !== null &&
      isLowOnMemory(sample) &&
      note('bad', `Only ${megabytes(sample.mem_available_bytes)} of memory is left.`),
    ...fresh.map(({ type }) => note('warn', `${EVENT_WORDS.get(type)?.[1] ?? eventLabel(type)} just now.`)),
    sample === null && note('warn', 'The vitals do not answer. Run "companion doctor".'),
  ].filter((each) => each !== false);
}

/** What needs attention, the worst first. */
export function troublesOf({
  recorder,
  saturation,
  thermal,
  vitals,
  autopilot,
  link,
  fleet,
  workers,
  processors,
  hosted = [],
  stray_rings = [],
}: CompanionStatus): Note[] {
  const lost = recorder.producers.reduce((sum, { dropped, refused }) => sum + dropped + refused, 0);
  const failing = Object.keys(link.probe_results)
    .filter((target) => !link.probe_results[target])
    .join(', ');
  const stall =
    recorder.write_error ??
    (recorder.pid === null
      ? 'the recorder is restarting'
      : `nothing has reached the disk for ${duration(saturation.band === 'red' ? Math.max(saturation.stalled_s, saturation.blocked_s) : recorder.report_age_s)}`);
  return [
    !recorder.is_recording && note('bad', `Recording has stopped: ${stall}. Check the flights disk.`),
    saturation.trip_reason !== null &&
      note(
        'bad',
        `Recording missed its ${saturation.deadline_s} s deadline in this flight: ${saturation.trip_reason.startsWith('writer_') ? 'the recorder stalled' : 'a producer was kept waiting'}.`,
      ),
    ...(recorder.losses ?? []).map((detail) => note('bad', detail)),
    ...stray_rings.map(({ dir, producers }) =>
      note(
        'warn',
        `No recorder reads the rings of ${producers.join(', ')} in ${dir}. See "companion doctor".`,
      ),
    ),
    typeof recorder.reserve_left_bytes === 'number' &&
      note(
        'bad',
        `The flights disk is full, and the flight has ${byteSize(recorder.reserve_left_bytes)} of its reserve left.`,
      ),
    recorder.is_disk_nearly_full === true &&
      typeof recorder.reserve_left_bytes !== 'number' &&
      note('warn', 'The flights disk is nearly full, and retention has nothing more to delete.'),
    ...(recorder.silent_kinds ?? []).map(({ kind, producer_id, silent_s }) =>
      note('bad', `${kind} from ${producer_id} has been silent for ${duration(silent_s)}.`),
    ),
    thermal.thermal_throttle_active &&
      note(
        'bad',
        `The board is thermally throttled: CPU ${measured(thermal.cpu_temp_c, '°C')}, GPU ${measured(thermal.gpu_temp_c, '°C')}.`,
      ),
    ...hosted.flatMap(troubleOfHosted),
    ...(vitals ? troublesOfVitals(vitals) : []),
    ...(autopilot?.problem ? [note('warn', `${autopilot.problem.problem} ${autopilot.problem.fix}`)] : []),
    link.mode === 'offline' && note('warn', 'INTERNET OFFLINE. Everything on the board carries on.'),
    ...workers
      .filter(({ dropped = 0 }) => dropped > 0)
      .map(({ worker, dropped = 0 }) =>
        note('warn', `The run database has missed ${counted(dropped, 'step')} of ${worker}.`),
      ),
    lost > 0 && note('warn', `${counted(lost, 'record')} lost in this flight.`),
    ...processors
      .filter(({ is_healthy, state }) => !is_healthy && state === 'running')
      .map(({ processor }) => note('warn', `The processor ${processor} is unhealthy.`)),
    !thermal.is_telemetry_available &&
      note('warn', 'The sensors do not answer, so throttling cannot be seen. Run "companion doctor".'),
    ...(fleet ? troublesOfFleet(fleet) : []),
    link.mode === 'degraded' &&
      note(
        'unknown',
        `The link is degraded. ${failing ? `No answer from ${failing}.` : 'It is waiting to be stable.'}`,
      ),
  ].filter((each) => each !== false);
}
