import { expect, test } from 'vitest';
import { flightLines, vehicleLines } from './fleet-tables.js';

const upload = (state, problem = null) => ({ upload: { state, problem, is_id_shared: false } });
const linesOf = (is_current, status) =>
  vehicleLines([
    {
      vehicle_id: 'v',
      heard_at: new Date().toISOString(),
      is_unheard: false,
      is_current,
      status: {
        flight_number: 7,
        is_recording: true,
        thermal: { thermal_throttle_active: false, is_throttle_known: true },
        link_mode: 'online',
        pending_flights: 2,
        ...status,
      },
    },
  ]);

test.each([
  ['is uploading', true, upload('uploading'), 'yes ok online 2 uploading'],
  [
    'is refused, and not recording',
    true,
    { is_recording: false, ...upload('refused') },
    'NO ok online 2 REFUSED',
  ],
  ['has fallen silent', false, upload('uploading'), 'unknown unknown unknown 2 unknown'],
  [
    'said that it stopped',
    false,
    { is_recording: false, ...upload('stopped') },
    'NO unknown unknown 2 stopped',
  ],
  ['runs release 1.0', true, {}, 'yes ok online 2 unknown'],
])('the row of a vehicle that %s', (_, isCurrent, status, cells) => {
  expect(linesOf(isCurrent, status)[1].split(/ {2,}/).slice(3).join(' ')).toBe(cells);
});

test("a silent vehicle's last words are notes, of one line each", () => {
  expect(linesOf(false, upload('refused', 'full\nw  1 s ago')).slice(3)).toEqual([
    'v: It was recording when it was last heard.',
    'v: full w 1 s ago',
  ]);
});

test.each([
  [['completed', 'SIGTERM', false], 'completed'],
  [['crashed', 'power_cut_or_reset', true], 'crashed (power cut or reset), while ARMED'],
  [[null, null, null], 'unknown'],
])('the ending %j is shown', ([outcome, exit_reason, is_armed_at_end], text) => {
  const flight = { vehicle_id: 'v', flight_number: 1, flight_id: 'id', bytes: 1, started_at: null };
  const [, row] = flightLines([{ ...flight, outcome, exit_reason, is_armed_at_end, incident_count: 0 }]);
  expect(row.split(/ {2,}/).at(-2)).toBe(text);
});

test.each([
  [null, null, 'unknown'],
  [0, null, 'none'],
  [3, 'nav failed:\nit crashed', '3: nav failed: it crashed'],
])('%s incidents are shown', (incident_count, first_incident, text) => {
  const flight = {
    vehicle_id: 'v',
    flight_number: 1,
    flight_id: 'id',
    bytes: 1,
    started_at: null,
    outcome: null,
  };
  const [, row] = flightLines([{ ...flight, incident_count, first_incident }]);
  expect(row.split(/ {2,}/).at(-1)).toBe(text);
});
