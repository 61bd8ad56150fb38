import fc from 'fast-check';
import { expect, test } from 'vitest';
import { inFlownOrder } from './chronology.js';

/** Each is "name number started arrived numbering sender", with "-" for what is not known. */
function orderOf(...lines) {
  const flights = lines.map((line) => {
    const [name, number, started, arrived, numbering, sender] = line
      .split(' ')
      .map((word) => (word === '-' ? undefined : word));
    return { name, number: +number, startedMs: started && +started, arrivedMs: +arrived, numbering, sender };
  });
  return inFlownOrder(flights)
    .map(({ name }) => name)
    .join('');
}

test.each([
  ['a clock that fell behind', ['a 5 50 55 n s', 'b 6 3 70 n t']],
  ['a clock that ran ahead, before a reflash', ['a 5 999 55 n s', 'b 1 60 70 m t']],
  ['a reflash that repeats no number', ['a 40 - 10 n s', 'b 1 - 20 m t']],
  ['an old card that is pushed last', ['a 9 10 90 n s', 'b 1 50 60 m t']],
  [
    'a clone that has flown less, and last',
    ['a 3 10 15 n s', 'b 4 20 25 n t', 'c 5 30 35 n t', 'd 4 40 45 n u'],
  ],
  ['a reflash under release 1.0', ['a 1 - 10 - -', 'b 2 - 20 - -', 'c 1 - 30 - -']],
  ['the same, with no number twice', ['a 10 1 10 - -', 'b 11 2 20 - -', 'c 1 25 30 - -']],
  ['a clock that fell behind under release 1.0', ['a 1 5 10 - -', 'b 2 1 20 - -']],
  ['an upgrade, with a backlog and a late clock', ['a 1 - 50 - -', 'b 2 5 60 n s']],
])('%s', (_, lines) => expect(orderOf(...lines.toReversed())).toBe('abcd'.slice(0, lines.length)));

test('folders that follow one another keep their order, whatever the order of upload within each', () => {
  const flight = fc.record({ isDated: fc.boolean(), arrival: fc.nat(99), sender: fc.nat(2) });
  const folder = fc.record({
    first: fc.integer({ min: 1, max: 4 }),
    flights: fc.array(flight, { maxLength: 6 }),
  });
  fc.assert(
    fc.property(fc.array(folder, { maxLength: 4 }), (folders) => {
      const flown = folders.flatMap(({ first, flights }, era) =>
        flights.map(({ isDated, arrival, sender }, index) => ({
          number: first + index,
          startedMs: isDated ? era * 1000 + index : undefined,
          arrivedMs: era * 1000 + 100 + arrival,
          numbering: `${era}`,
          sender: `${era} ${sender}`,
        })),
      );
      expect(inFlownOrder(flown.toReversed())).toEqual(flown);
    }),
    { numRuns: 500 },
  );
});
