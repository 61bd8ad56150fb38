import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Backoff, RestartPolicy } from './index.js';

test.each([
  [{ firstMs: 100 }, [100, 100, 100, 100]],
  [{ firstMs: 100, maxMs: 500 }, [100, 200, 400, 500]],
  [{ firstMs: 0, stepMs: 25, maxMs: 1000 }, [0, 25, 75, 175, 375, 775, 1000]],
  [{ firstMs: 0, maxMs: 1000 }, Array(2000).fill(0)],
])('the back-off %j gives its delays, and gives them again after a reset', (rules, delays) => {
  const backoff = new Backoff(rules);
  expect(delays.map(() => backoff.next())).toEqual(delays);
  backoff.reset();
  expect(delays.map(() => backoff.next())).toEqual(delays);
});

test('the policy backs off, starts again after a stable run, and gives up for good at its limit', () => {
  const rules = fc.record({
    firstMs: fc.nat(1000),
    stepMs: fc.nat(100),
    maxMs: fc.integer({ min: 1000, max: 30_000 }),
    stableAfterMs: fc.constantFrom(undefined, 60),
    maxRestarts: fc.nat(12),
  });
  fc.assert(
    fc.property(rules, fc.array(fc.constantFrom(0, 0, 0, 59, 60), { size: 'medium' }), (given, runs) => {
      const policy = new RestartPolicy(given);
      const granted = [];
      let inARow = [];
      let hasGivenUp = false;
      for (const ranForMs of runs) {
        if (ranForMs === given.stableAfterMs) inARow = [];
        hasGivenUp ||= inARow.length === given.maxRestarts;
        const delayMs =
          inARow.length === 0 ? given.firstMs : Math.min(given.maxMs, 2 * inARow.at(-1) + given.stepMs);
        if (!hasGivenUp) [inARow, granted].forEach((list) => list.push(delayMs));
        expect(policy.onFault(ranForMs)).toEqual(hasGivenUp ? undefined : delayMs);
        expect(policy.restarts).toEqual(granted.length);
      }
    }),
    { numRuns: 500 },
  );
});
