import { ManualClock } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { AwakeClock } from './index.js';

function setUp() {
  const base = new ManualClock();
  const clock = new AwakeClock(base);
  const fired = [];
  const after = (seconds) =>
    clock.at(clock.monotonicNs() + seconds * 1e9, () => fired.push([seconds, base.monotonicNs()]));
  return { base, clock, fired, after };
}

test('with no pause, each deadline that is not cancelled comes once, in order and on time', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(100_000), fc.boolean()), { maxLength: 8 }), (timers) => {
      const { base, fired, after } = setUp();
      const startNs = base.monotonicNs();
      const cancels = timers.map(([ms]) => after(ms / 1000));
      cancels.forEach((cancel, index) => timers[index][1] && cancel());
      base.advance(101);
      const kept = timers.filter(([, isCancelled]) => !isCancelled).map(([ms]) => ms);
      expect(fired.map(([, atNs]) => Math.round((atNs - startNs) / 1e6))).toEqual(kept.sort((a, b) => a - b));
    }),
  );
});

test('a pause of any length uses up little of a deadline, and the clock never runs backwards', () => {
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 600 }),
      fc.nat(99),
      fc.integer({ min: 1, max: 1e5 }),
      (timeoutS, percent, stillS) => {
        const { base, clock, fired, after } = setUp();
        after(timeoutS);
        const leftS = timeoutS * (1 - percent / 100);
        base.advance(timeoutS - leftS);
        const times = [clock.monotonicNs()];
        base.jump(stillS + 5);
        times.push(clock.monotonicNs());
        base.advance(Math.max(0.05, leftS - Math.max(0.2, leftS / 9) - 0.11));
        expect(fired).toEqual([]);
        times.push(clock.monotonicNs());
        base.advance(timeoutS);
        expect(fired.length).toBe(1);
        expect(times).toEqual(times.toSorted((a, b) => a - b));
      },
    ),
    { numRuns: 500 },
  );
});

test('a thread that is late every time still comes to its deadline', () => {
  const { base, fired, after } = setUp();
  after(2);
  for (let turn = 0; turn < 20; turn++) {
    base.jump(1);
    base.advance(0);
  }
  expect(fired).toHaveLength(1);
});
