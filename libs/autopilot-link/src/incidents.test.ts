import { expect, test } from 'vitest';
import { AutopilotIncidents } from './incidents.js';
import { NOT_CONNECTED } from './vehicle/records.js';

const state = (atS, is_armed, more) => ({
  kind: 'AutopilotStateRecord',
  atMs: atS * 1000,
  payload: { ...NOT_CONNECTED, is_connected: is_armed !== null, is_armed, ...more },
});
const text = (atS, severity) => ({
  kind: 'AutopilotText',
  atMs: atS * 1000,
  payload: { severity, text: 'Crash' },
});
const FAILSAFE = { system_status: 'critical' };
const REBOOTED = { reboots: 1 };

test.each([
  ['an ordinary sortie', [state(0, false), state(1, true), text(2, 4), state(9, false), state(20, null)], []],
  ['failed arming checks', [state(0, false, FAILSAFE), text(1, 2)], []],
  [
    'one failsafe through two modes',
    [state(0, true), state(1, true, FAILSAFE), state(2, true, { ...FAILSAFE, mode: 'RTL' })],
    ['failsafe'],
  ],
  [
    'a crash whose text follows the disarming',
    [state(0, true), state(5, false), text(6, 0), text(8, 2)],
    ['emergency'],
  ],
  [
    'a reboot in the air',
    [state(0, true), state(5, null), state(9, false), state(15, false, REBOOTED)],
    ['autopilot_lost', 'autopilot_rebooted'],
  ],
  ['a reboot after landing', [state(0, true), state(5, false), state(9, false, REBOOTED)], []],
])('the incidents of %s', (_, heard, types) => {
  const incidents = new AutopilotIncidents();
  expect(heard.flatMap((each) => incidents.in(each)).map(({ type }) => type)).toEqual(types);
});
