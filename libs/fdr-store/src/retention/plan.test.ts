import fc from 'fast-check';
import { expect, test } from 'vitest';
import { range } from '../recorder.fixture.js';
import { planDeletions } from './plan.js';

const MB = 1e6;
const LIMITS = { capBytes: Infinity, floorBytes: 0, minHistoryBytes: 0, segmentBytes: MB, reserveBytes: 0 };
const FLIGHTS = {
  ordinary: { bytes: 100 * MB, durationS: 900, hasEndedBadly: false },
  crash: { bytes: 100 * MB, durationS: 900, hasEndedBadly: true },
  uploaded: { bytes: 100 * MB, durationS: 900, hasEndedBadly: true, isUploaded: true },
  kept: { bytes: 100 * MB, durationS: 900, hasEndedBadly: false, isKept: true },
  shortCrash: { bytes: MB, durationS: 3, hasEndedBadly: true },
  short: { bytes: MB, durationS: 3, hasEndedBadly: false },
  bench: { bytes: 100 * MB, durationS: 900, hasEndedBadly: false, flown: 'never_armed' },
  benchUnplugged: { bytes: 100 * MB, durationS: 900, hasEndedBadly: true, flown: 'never_armed' },
  flown: { bytes: 100 * MB, durationS: 900, hasEndedBadly: false, flown: 'disarmed_again' },
  hop: { bytes: 5000, durationS: 20, hasEndedBadly: false, flown: 'disarmed_again' },
  landedUnplugged: { bytes: 100 * MB, durationS: 900, hasEndedBadly: true, flown: 'disarmed_again' },
  fell: { bytes: 100 * MB, durationS: 900, hasEndedBadly: true, flown: 'ended_armed' },
  empty: { bytes: 5000, durationS: 0.2, hasEndedBadly: true },
};
const LARGEST_BYTES = 100 * MB;
const sumOf = (items) => items.reduce((sum, { bytes }) => sum + bytes, 0);

function stockOf(names, segmentCount = 0, freeBytes = null) {
  const segments = Array.from({ length: segmentCount }, (_, index) => ({
    number: `s${index}`,
    bytes: 50 * MB,
  }));
  const flights = names.map((name, at) => ({ number: at + 1, isUploaded: false, ...FLIGHTS[name] }));
  return {
    flights,
    mayDelete: ({ isKept }) => !isKept,
    segments,
    openFlightBytes: sumOf(segments),
    freeBytes,
  };
}
const numbersOf = (limits, stock) =>
  planDeletions({ ...LIMITS, ...limits }, stock).map(({ victim }) => victim.number);
const orderOf = (...names) => numbersOf({ capBytes: MB }, stockOf(names));

test('uploaded flights go first, then ordinary ones, those that ended badly last, and a kept one never', () => {
  expect(orderOf('crash', 'kept', 'ordinary', 'crash', 'uploaded', 'ordinary')).toEqual([5, 3, 6, 1, 4]);
});

test('flights that were never armed go before those that flew, and one that ended while armed goes last', () => {
  const names = ['fell', 'landedUnplugged', 'crash', 'hop', 'flown', 'benchUnplugged', 'ordinary', 'bench'];
  expect(orderOf(...names)).toEqual([8, 7, 6, 4, 5, 3, 2, 1]);
});

test('an open flight that was never armed gives up its own beginning before a flight that flew', () => {
  const plan = (openFlightFlown, capBytes) =>
    numbersOf({ capBytes }, { ...stockOf(['flown', 'flown', 'flown', 'bench'], 4), openFlightFlown });
  expect(plan('never_armed', 420 * MB)).toEqual([4, 's0', 's1']);
  expect(plan('ended_armed', 420 * MB)).toEqual([4, 1]);
  // It keeps its quarter of the cap.
  expect(plan('never_armed', 320 * MB)).toEqual([4, 's0', 's1', 's2', 1]);
});

test('a short flight is worth as much as a long one, until it is part of a restart loop', () => {
  expect(orderOf('shortCrash', 'ordinary', 'short', 'ordinary')).toEqual([2, 3, 4, 1]);
  expect(orderOf('ordinary', 'short', 'short', 'short', 'short')).toEqual([1, 2, 3, 4, 5]);
  expect(orderOf('ordinary', ...Array(5).fill('shortCrash'), 'ordinary')).toEqual([3, 4, 5, 1, 7, 2, 6]);
});

test('short crashes do not become a loop when the flights between them are deleted', () => {
  const stock = stockOf(range(12).map((at) => (at % 3 === 0 ? 'shortCrash' : 'ordinary')));
  stock.flights = stock.flights.filter(({ number, hasEndedBadly }) => hasEndedBadly || number > 10);
  expect(numbersOf({ capBytes: MB }, stock)).toEqual([11, 12, 1, 4, 7, 10]);
});

test('a loop of mixed sizes and outcomes goes before a real flight, and before a short one that is far larger', () => {
  const loop = range(60).map((at) => ['empty', 'shortCrash', 'short'][at % 3]);
  const stock = stockOf(['ordinary', 'short', ...loop]);
  stock.flights[1].bytes = 20 * MB;
  expect(numbersOf({ capBytes: MB }, stock).slice(-6)).toEqual([2, 1, 3, 4, 60, 61]);
});

test.each(['empty', 'shortCrash'])(
  'a loop of a thousand %s flights, deleted as it goes, pushes no real flight out',
  (name) => {
    const real = stockOf(['ordinary', 'crash', 'ordinary']).flights;
    const capBytes = sumOf(real) + MB + 4.5 * FLIGHTS[name].bytes;
    let flights = real;
    for (let number = 4; number < 1004; number++) {
      flights = [...flights, { number, isUploaded: false, ...FLIGHTS[name] }];
      const doomed = numbersOf({ capBytes }, { ...stockOf([]), flights });
      flights = flights.filter((flight) => !doomed.includes(flight.number));
    }
    expect(flights.map(({ number }) => number)).toEqual([1, 2, 3, 4, 1001, 1002, 1003]);
  },
);

test('a long flight gives up its own oldest part before a crash, until the crashes take half of the room', () => {
  expect(numbersOf({ capBytes: 260 * MB }, stockOf(['crash', 'ordinary'], 5))).toEqual([2, 's0', 's1']);
  expect(numbersOf({ capBytes: 420 * MB }, stockOf(['crash', 'crash', 'crash', 'crash'], 2))).toEqual([1]);
});

test('kept flights that fill the cap leave the open flight a quarter of it', () => {
  expect(numbersOf({ capBytes: 420 * MB }, stockOf(Array(5).fill('kept'), 4))).toEqual(['s0', 's1']);
});

test('whatever is stored, the floor leaves min_history_bytes, no crash goes before an ordinary flight, and as much goes as is needed, but no more', () => {
  const names = fc.array(fc.constantFrom(...Object.keys(FLIGHTS)), { maxLength: 12 });
  fc.assert(
    fc.property(
      names,
      fc.nat(4),
      fc.nat(1000),
      fc.nat(1000),
      fc.nat(300),
      (list, segmentCount, floorMb, historyMb, freeMb) => {
        const stock = stockOf(list, segmentCount, freeMb * MB);
        const limits = { ...LIMITS, floorBytes: floorMb * MB, minHistoryBytes: historyMb * MB };
        const victims = planDeletions(limits, stock).map(({ victim }) => victim);
        const left = [...stock.flights, ...stock.segments].filter((each) => !victims.includes(each));
        const isStillUnderFloor = stock.freeBytes + sumOf(victims) < limits.floorBytes;
        const historyAllowsAny = sumOf(left) - LARGEST_BYTES >= limits.minHistoryBytes;
        if (isStillUnderFloor && historyAllowsAny) expect(left.filter(({ isKept }) => !isKept)).toEqual([]);
        if (victims.length === 0) return;
        expect(sumOf(left)).toBeGreaterThanOrEqual(limits.minHistoryBytes);
        expect(stock.freeBytes + sumOf(victims.slice(0, -1))).toBeLessThan(limits.floorBytes + MB);
        const gone = (name) =>
          list.flatMap((each, at) => (each === name ? [victims.includes(stock.flights[at])] : []));
        expect(gone('kept')).not.toContain(true);
        if (gone('crash').includes(true))
          expect([...gone('ordinary'), ...gone('uploaded')]).not.toContain(false);
      },
    ),
    { numRuns: 2000 },
  );
});
