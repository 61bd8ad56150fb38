import fc from 'fast-check';
import { expect, test } from 'vitest';
import { armingAfter, isNeverArmed } from './arming.js';

const fold = (states) =>
  states.reduce(
    (arming, is_armed, at) => armingAfter(arming, at, { is_connected: is_armed !== null, is_armed }),
    undefined,
  );

test('a sortie lasts from an arming to the next disarming, through any loss of the heartbeat', () => {
  expect(fold([null, false, true, null, true, null, false, true, null])).toMatchObject({
    sorties: [
      { armed_at_s: 2, disarmed_at_s: 6 },
      { armed_at_s: 7, disarmed_at_s: null },
    ],
    is_armed: null,
    since_s: 8,
    unheard_s: 3,
  });
});

test('there is a sortie for each arming, and nothing until an autopilot is heard', () => {
  fc.assert(
    fc.property(fc.array(fc.option(fc.boolean()), { maxLength: 40 }), (states) => {
      const heard = states.filter((state) => state !== null);
      const sorties = fold(states)?.sorties;
      expect(sorties?.length).toBe(
        heard.length === 0 ? undefined : heard.filter((isArmed, at) => isArmed && !heard[at - 1]).length,
      );
      expect(sorties?.at(-1)?.disarmed_at_s === null).toBe(heard.at(-1) === true);
    }),
  );
});

test("the list is bounded, and a program's own kind of that name says nothing", () => {
  const { sorties } = fold(Array.from({ length: 2000 }, (_, at) => at % 2 === 0));
  expect(sorties.length).toBe(500);
  expect(sorties.at(-1)).toEqual({ armed_at_s: 998, disarmed_at_s: 1999 });
  expect(
    [null, 7, { is_armed: 'yes' }, { armed: true }].map((state) => armingAfter(undefined, 0, state)),
  ).toEqual(Array(4).fill(undefined));
});

test('never armed is said only if the autopilot was heard for all but a minute', () => {
  const gap = (seconds) => Array(seconds).fill(null);
  const flights = [
    [...gap(20), false, ...gap(5)],
    [false, ...gap(70), false],
    [false, ...gap(70)],
    gap(5),
    [false, true, false],
  ];
  expect(flights.map((states) => isNeverArmed(fold(states), states.length))).toEqual([
    true,
    false,
    false,
    false,
    false,
  ]);
});
