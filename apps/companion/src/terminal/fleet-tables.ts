import type { RemoteFlight, Vehicle } from '@flight-companion/fleet-uplink';
import { throttleOf } from '../web/history.js';
import { byteSize, duration, oneLine, table } from './format.js';

export function vehicleLines(vehicles: readonly Vehicle[]): string[] {
  if (vehicles.length === 0) return ['No vehicle has connected to this server.'];
  const head = ['VEHICLE', 'HEARD', 'FLIGHT', 'RECORDING', 'THERMAL', 'LINK', 'TO UPLOAD', 'UPLINK'];
  const notes = vehicles.flatMap(notesOf);
  return [...table([head, ...vehicles.map(rowOf)]), ...(notes.length > 0 ? ['', ...notes] : [])];
}

function rowOf({ vehicle_id, heard_at, is_unheard, is_current, status: last }: Vehicle): string[] {
  const ago =
    heard_at === null ? 'never' : `${duration(Math.max(0, Date.now() - Date.parse(heard_at)) / 1000)} ago`;
  const heard = is_unheard ? `UNHEARD, ${ago}` : ago;
  if (!last) return [vehicle_id, heard];
  const state = last.upload?.state ?? 'unknown';
  const now = (text: string) => (is_current ? text : 'unknown');
  // A vehicle that said that it stopped is expected to be silent.
  const hasStopped = state === 'stopped' || (!last.upload && !last.is_recording);
  return [
    vehicle_id,
    heard,
    String(last.flight_number),
    last.is_recording ? now('yes') : hasStopped ? 'NO' : now('NO'),
    now({ throttled: 'THROTTLED', clear: 'ok', unknown: 'unknown' }[throttleOf(last.thermal)]),
    now(last.link_mode),
    String(last.pending_flights),
    hasStopped ? state : now(state === 'refused' || state === 'failing' ? state.toUpperCase() : state),
  ];
}

function notesOf({ vehicle_id, is_current, status }: Vehicle): string[] {
  return [
    !is_current && status?.is_recording && 'It was recording when it was last heard.',
    status?.upload?.problem,
    status?.upload?.is_id_shared &&
      'More than one vehicle uses this id, and the row shows one of them. Give each its own.',
  ].flatMap((text) => (text ? `${vehicle_id}: ${oneLine(text)}` : []));
}

export function flightLines(flights: readonly RemoteFlight[]): string[] {
  if (flights.length === 0) return ['The server has no flights.'];
  const rows = flights.map((each) => [
    each.vehicle_id,
    String(each.flight_number),
    each.is_sealed ? 'sealed' : 'partial',
    byteSize(each.bytes),
    each.flight_id,
    each.started_at?.replace(/\.\d+Z$/, 'Z') ?? 'unknown',
    endingOf(each),
    incidentsOf(each),
  ]);
  return table([['VEHICLE', 'FLIGHT', 'STATE', 'SIZE', 'ID', 'STARTED', 'ENDED', 'INCIDENTS'], ...rows]);
}

function incidentsOf({ incident_count, first_incident }: RemoteFlight): string {
  if (incident_count === null) return 'unknown';
  return incident_count === 0 ? 'none' : oneLine(`${incident_count}: ${first_incident ?? ''}`);
}

function endingOf({ outcome, exit_reason, is_armed_at_end }: RemoteFlight): string {
  if (outcome === null) return 'unknown';
  const reason = outcome === 'completed' || !exit_reason ? '' : ` (${exit_reason.replaceAll('_', ' ')})`;
  return oneLine(`${outcome}${reason}${is_armed_at_end ? ', while ARMED' : ''}`);
}
