import fc from 'fast-check';
import { expect, test } from 'vitest';
import { range } from '../recorder.fixture.js';
import { gapsAfter, isInGap, segmentsIn } from './gaps.js';
import { incidentIn, logAfter, NO_INCIDENTS } from './incidents.js';

test('the list stays small and counts every incident, and the windows cover the evidence of each', () => {
  const moments = fc.array(fc.tuple(fc.nat(200), fc.nat(1e6)), { maxLength: 600, size: 'max' });
  fc.assert(
    fc.property(moments, (all) => {
      let log = NO_INCIDENTS;
      for (const [kind, atS] of all) log = logAfter(log, incidentIn({ type: `t${kind}` }, 'p'), atS);
      expect(log.listed.length).toBeLessThanOrEqual(65);
      expect(log.windows.length).toBeLessThanOrEqual(256);
      expect(log.listed.reduce((sum, { count }) => sum + count, 0)).toBe(all.length);
      const uncovered = all.filter(
        ([, atS]) => !log.windows.some(([from, to]) => from <= atS - 60 && to >= atS + 10),
      );
      expect(uncovered).toEqual([]);
      const ended = logAfter(log, incidentIn({ type: 'panic' }, 'kernel'), 2e6, true);
      expect(ended.listed.at(-1).signature).toBe('kernel:panic');
    }),
    { numRuns: 30 },
  );
});

test('any payload makes an incident of four short texts', () => {
  const fields = fc.dictionary(
    fc.constantFrom('type', 'summary', 'x'),
    fc.oneof(fc.jsonValue(), fc.string({ minLength: 400 })),
  );
  fc.assert(
    fc.property(fc.oneof(fc.jsonValue(), fields), (payload) => {
      const incident = incidentIn(payload, 'p');
      expect(Object.keys(incident)).toEqual(['type', 'source', 'summary', 'signature']);
      for (const text of Object.values(incident)) expect(text).toMatch(/^[^]{1,300}$/);
    }),
  );
});

test('in whatever order segments are deleted, the gaps name just those, with their times, and no two touch', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(20)), (deleted) => {
      const gaps = deleted.reduce(
        (before, index) => gapsAfter(before, index, index * 10, index * 10 + 9),
        [],
      );
      expect(range(21).filter((index) => isInGap(gaps, index))).toEqual(
        range(21).filter((index) => deleted.includes(index)),
      );
      expect(segmentsIn(gaps)).toBe(new Set(deleted).size);
      for (const gap of gaps) {
        expect(gap).toMatchObject({ from_s: gap.first_segment * 10, to_s: gap.last_segment * 10 + 9 });
        expect(deleted).not.toContain(gap.last_segment + 1);
      }
    }),
  );
});
