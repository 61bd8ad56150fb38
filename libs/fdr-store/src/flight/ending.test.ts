import { expect, test } from 'vitest';
import { armingAfter } from './arming.js';
import { endingOf } from './ending.js';

const CUT = { outcome: 'crashed', exit_reason: 'power_cut_or_reset' };
const BROKE_OFF = { outcome: 'crashed', exit_reason: 'recorder_lost' };
const STOPPED = { outcome: 'completed', exit_reason: 'SIGTERM' };

/** Each state is `[seconds, is_armed, more]`, in a flight of 100 s. */
const flown = (...states) => ({
  arming: states.reduce(
    (arming, [atS, is_armed, more]) => armingAfter(arming, atS, { is_armed, reboots: 0, ...more }),
    undefined,
  ),
});
const LANDED = flown([1, true], [50, false]);
const found = (boot) => ({
  next: { is_new_boot: true, is_pstore_new: true, boot: { reset_reason: 'X', pstore: [], ...boot } },
});
const PANIC = { pstore: [{ is_panic: true, headline: 'Kernel panic - not syncing: at 0xffff12 on CPU 3' }] };

test.each([
  ['an orderly stop', [STOPPED], undefined],
  ['a stop in the air', [STOPPED, flown([1, true])], 'companion:stopped_while_armed'],
  ['a set time that is up in the air', [STOPPED, { exit_reason: 'duration' }, flown([1, true])], undefined],
  ['an abort', [{ outcome: 'aborted', exit_reason: 'start_failed' }], 'companion:aborted:start_failed'],
  ['a battery pulled after landing', [CUT, LANDED, found({ reset_cause: 'power_on' })], undefined],
  ['the same, on a card that is read elsewhere', [BROKE_OFF, LANDED], undefined],
  ['a plug pulled on the bench', [CUT, flown([1, false])], undefined],
  ['a cut with no word from an autopilot', [CUT], 'board:power_loss'],
  ['a cut while armed', [CUT, flown([1, true])], 'board:power_loss_while_armed'],
  ['a cut just after disarming', [CUT, flown([1, true], [99, false])], 'board:power_loss'],
  [
    'a cut after disarming in the air',
    [CUT, flown([1, true], [50, false, { is_in_air: true }])],
    'board:power_loss',
  ],
  [
    'a cut after a reboot disarmed it',
    [CUT, flown([1, true], [50, false], [51, false, { reboots: 1 }])],
    'board:power_loss',
  ],
  [
    'a cut after a reboot on the ground',
    [CUT, flown([1, true], [50, false], [80, false, { reboots: 1 }])],
    undefined,
  ],
  [
    'a cut after the autopilot was lost',
    [CUT, flown([1, true], [50, false], [60, null])],
    'board:power_loss',
  ],
  ['the watchdog after landing', [CUT, LANDED, found({ reset_cause: 'watchdog' })], 'board:reset:watchdog'],
  [
    'a panic after landing',
    [CUT, LANDED, found(PANIC)],
    'kernel:panic:Kernel panic - not syncing: at # on CPU #',
  ],
  ['a kill of both after landing', [BROKE_OFF, LANDED, { isSealedInItsBoot: true }], 'companion:broke_off'],
  [
    'a dead companion after landing',
    [{ outcome: 'crashed', exit_reason: 'companion_lost' }, LANDED],
    'companion:companion_died:companion_lost',
  ],
])('whether %s is an incident', (_, facts, signature) => {
  const { incident } = endingOf(Object.assign({ durationS: 100, isSealedInItsBoot: false }, ...facts));
  expect(incident?.signature).toBe(signature);
});
