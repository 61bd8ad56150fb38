import fc from 'fast-check';
import { expect, test } from 'vitest';
import { logAfter, NO_INCIDENTS } from '../flight/incidents.js';
import { range } from '../recorder.fixture.js';
import { planDeletions } from './plan.js';

const MB = 1e6;
const LIMITS = { capBytes: Infinity, floorBytes: 0, minHistoryBytes: 0, segmentBytes: MB, reserveBytes: 0 };
const FLIGHT_BYTES = 100 * MB;
const SEGMENT_S = 30;

const sumOf = (items) => items.reduce((sum, { bytes }) => sum + bytes, 0);
const incidentsAt = (...moments) =>
  moments.reduce((log, [signature, atS]) => logAfter(log, { signature }, atS), NO_INCIDENTS);
const segmentAt = (index, bytes) => ({
  number: `s${index}`,
  bytes,
  span: [index * SEGMENT_S, (index + 1) * SEGMENT_S - 0.001],
});

/** A flight is `ordinary`, `uploaded`, `kept`, or the letters of its incidents. */
function stockOf(names, segmentCount = 0, more = {}) {
  const segments = range(segmentCount).map((index) => segmentAt(index, 50 * MB));
  const flights = names.map((name, at) => ({
    number: at + 1,
    bytes: FLIGHT_BYTES,
    isUploaded: name === 'uploaded',
    isKept: name === 'kept',
    signatures: name === 'ordinary' ? [] : [...name],
  }));
  return {
    flights,
    segments,
    openFlightBytes: sumOf(segments),
    incidents: NO_INCIDENTS,
    freeBytes: null,
    ...more,
  };
}

const goneUnder = (capMb, stock) =>
  planDeletions({ ...LIMITS, capBytes: capMb * MB + MB }, stock).map(({ victim }) => victim.number);

test('uploaded flights go first, then ordinary ones, each oldest first, and neither a crash nor a kept one', () => {
  expect(goneUnder(300, stockOf(['A', 'kept', 'ordinary', 'uploaded', 'ordinary', 'ordinary']))).toEqual([
    4, 3, 5,
  ]);
});

test('years of incidents cannot push out yesterday', () => {
  expect(goneUnder(600, stockOf([...'ABCDEF', 'ordinary', 'ordinary']))).toEqual([1, 2]);
});

test('a crash that is too large to be spared still outlasts older ordinary flights', () => {
  expect(goneUnder(150, stockOf(['ordinary', 'A']))).toEqual([1]);
});

test('even one repeat goes before a different incident, also when the open flight is what repeats it', () => {
  expect(goneUnder(200, stockOf([...'ABB']))).toEqual([2]);
  expect(goneUnder(100, stockOf([...'AB'], 0, { incidents: incidentsAt(['B', 1]) }))).toEqual([2]);
});

test('a long flight gives up its own oldest part before a crash, until the crashes take half of the room', () => {
  expect(goneUnder(260, stockOf(['A', 'ordinary'], 5))).toEqual([2, 's0', 's1']);
  expect(goneUnder(420, stockOf([...'ABCD'], 2))).toEqual([1]);
});

test('a program that fills the disk costs the ordinary flights before the crash', () => {
  const limits = { ...LIMITS, floorBytes: 1000 * MB, minHistoryBytes: 100 * MB };
  const plan = planDeletions(limits, stockOf(['A', 'ordinary', 'ordinary'], 0, { freeBytes: 0 }));
  expect(plan.map(({ victim }) => victim.number)).toEqual([2, 3]);
});

test('kept flights that fill the cap leave the open flight a quarter of it', () => {
  expect(goneUnder(420, stockOf(Array(5).fill('kept'), 4))).toEqual(['s0', 's1']);
});

test("the open flight's ordinary segments go first, then those of repeats, and last the one with the incident", () => {
  const incidents = incidentsAt(['A', 115], ['A', 250]);
  expect(goneUnder(0, stockOf([], 10, { incidents }))).toEqual(
    [0, 5, 9, 6, 7, 8, 1, 2, 4, 3].map((index) => `s${index}`),
  );
});

/** Each flight of a history, as the sizes of its segments with the incident in each, and what becomes of it. */
const histories = fc.array(
  fc.record({
    parts: fc.array(
      fc.record({
        megabytes: fc.integer({ min: 1, max: 10 }),
        signature: fc.option(fc.constantFrom(...'LLLLLLABCDEFGH'), { freq: 2, nil: undefined }),
        isQuiet: fc.nat(9).map((draw) => draw > 1),
      }),
      { minLength: 1, maxLength: 40, size: 'max' },
    ),
    fate: fc.constantFrom('uploaded', 'kept', ...Array(12).fill('stored')),
    isShort: fc.nat(3).map((draw) => draw > 0),
  }),
  { minLength: 100, maxLength: 300, size: 'max' },
);

/** The manual's rule, for one deletion. `flights` and `segments` are what is there before it. */
function expectAllowed(victim, { flights, segments, moments, capBytes }) {
  const free = flights.filter(({ isKept }) => !isKept);
  const uploaded = free.filter(({ isUploaded }) => isUploaded);
  const local = free.filter(({ isUploaded }) => !isUploaded);
  const ordinary = local.filter(({ signatures }) => signatures.length === 0);
  const troubled = local.filter(({ signatures }) => signatures.length > 0);
  const halfBytes = (capBytes - sumOf(flights.filter(({ isKept }) => isKept))) / 2;
  const hasHappenedSince = (flight, signature) =>
    moments.some(([each]) => each === signature) ||
    troubled.some((other) => other.number > flight.number && other.signatures.includes(signature));
  const repeats = troubled.filter((flight) =>
    flight.signatures.every((each) => hasHappenedSince(flight, each)),
  );
  const isEvidence = ({ span }) => moments.some(([, atS]) => span[0] <= atS + 10 && span[1] >= atS - 60);

  if (uploaded.length > 0) return expect(victim).toBe(uploaded[0]);
  if (segments.includes(victim)) {
    expect(ordinary).toEqual([]);
    expect(sumOf(troubled)).toBeLessThanOrEqual(Math.max(0, halfBytes));
    const firstOrdinary = segments.find((each) => !isEvidence(each));
    if (firstOrdinary) expect(victim).toBe(firstOrdinary);
    return;
  }
  if (ordinary.includes(victim)) {
    expect(victim).toBe(ordinary[0]);
    expect(sumOf(troubled.filter(({ number }) => number < victim.number))).toBeLessThanOrEqual(
      Math.max(0, halfBytes),
    );
    return;
  }
  expect(victim).toBe(repeats[0] ?? troubled[0]);
  if (sumOf(troubled) <= halfBytes) expect([...ordinary, ...segments]).toEqual([]);
}

test('the rule holds at every deletion of a long history, and the cap is kept', () => {
  let deletions = 0;
  fc.assert(
    fc.property(histories, fc.integer({ min: 100, max: 2000 }), (history, capMb) => {
      const limits = { ...LIMITS, capBytes: capMb * MB, segmentBytes: 10 * MB };
      let flights = [];
      for (const [at, { parts, fate, isShort }] of history.entries()) {
        let segments = [];
        const moments = [];
        for (const [index, { megabytes, signature, isQuiet }] of parts.slice(0, isShort ? 3 : 40).entries()) {
          segments.push(segmentAt(index, megabytes * MB));
          if (signature && !isQuiet) moments.push([signature, index * SEGMENT_S + megabytes]);
          const stock = { flights, segments, openFlightBytes: sumOf(segments), freeBytes: null };
          for (const { victim } of planDeletions(limits, { ...stock, incidents: incidentsAt(...moments) })) {
            expect(sumOf(flights) + sumOf(segments) + limits.segmentBytes).toBeGreaterThan(limits.capBytes);
            expectAllowed(victim, { flights, segments, moments, capBytes: limits.capBytes });
            flights = flights.filter((each) => each !== victim);
            segments = segments.filter((each) => each !== victim);
            deletions++;
          }
          expect(sumOf(flights) + sumOf(segments)).toBeLessThanOrEqual(limits.capBytes);
        }
        const keptBytes = sumOf(flights.filter(({ isKept }) => isKept)) + sumOf(segments);
        flights.push({
          number: at + 1,
          bytes: sumOf(segments),
          isUploaded: fate === 'uploaded',
          isKept: fate === 'kept' && keptBytes < limits.capBytes / 3,
          signatures: [...new Set(moments.map(([signature]) => signature))],
        });
      }
    }),
    { numRuns: 30 },
  );
  expect(deletions).toBeGreaterThan(3000);
});

test('whatever is stored, the floor leaves min_history_bytes, and as much goes as is needed, but no more', () => {
  const names = fc.array(fc.constantFrom('ordinary', 'uploaded', 'kept', 'A', 'B'), { maxLength: 12 });
  fc.assert(
    fc.property(
      names,
      fc.nat(4),
      fc.nat(1000),
      fc.nat(1000),
      fc.nat(300),
      (list, segmentCount, floorMb, historyMb, freeMb) => {
        const stock = stockOf(list, segmentCount, { freeBytes: freeMb * MB });
        const limits = { ...LIMITS, floorBytes: floorMb * MB, minHistoryBytes: historyMb * MB };
        const victims = planDeletions(limits, stock).map(({ victim }) => victim);
        const left = [...stock.flights, ...stock.segments].filter((each) => !victims.includes(each));
        const isStillUnderFloor = stock.freeBytes + sumOf(victims) < limits.floorBytes;
        const historyAllowsAny = sumOf(left) - FLIGHT_BYTES >= limits.minHistoryBytes;
        if (isStillUnderFloor && historyAllowsAny) expect(left.filter(({ isKept }) => !isKept)).toEqual([]);
        if (victims.length === 0) return;
        expect(sumOf(left)).toBeGreaterThanOrEqual(limits.minHistoryBytes);
        expect(stock.freeBytes + sumOf(victims.slice(0, -1))).toBeLessThan(limits.floorBytes + MB);
        expect(victims.filter(({ isKept }) => isKept)).toEqual([]);
      },
    ),
    { numRuns: 2000 },
  );
});
