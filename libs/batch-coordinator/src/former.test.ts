import { ManualClock } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BatchFormer } from './former.js';
import { HealthEvents } from './health.js';
import { resolveBatchConfig } from './index.js';

test('a batch goes when it is full, when every feed is at its cap, or when its oldest item is due, and oldest first', () => {
  const items = fc.array(fc.record({ feed: fc.nat(2), submittedAtNs: fc.nat(100) }), { maxLength: 10 });
  fc.assert(
    fc.property(
      items,
      fc.integer({ min: 1, max: 8 }),
      fc.integer({ min: 1, max: 3 }),
      (added, maxSize, feedCap) => {
        const former = new BatchFormer({ maxSize, maxLatencyNs: 50, feedCap });
        added.forEach((item) => former.add(item));
        const sorted = added.toSorted((a, b) => a.submittedAtNs - b.submittedAtNs);
        const nothingMoreCanCome = [0, 1, 2].every(
          (feed) => added.filter((item) => item.feed === feed).length >= feedCap,
        );
        const expected =
          added.length >= maxSize || nothingMoreCanCome
            ? -Infinity
            : (sorted[0]?.submittedAtNs ?? Infinity) + 50;
        expect(former.dueAtNs([0, 1, 2])).toBe(expected);
        expect(former.take()).toEqual(sorted.slice(0, maxSize));
      },
    ),
    { numRuns: 500 },
  );
});

test('the config has its defaults, and a queue smaller than a batch is refused', () => {
  expect(resolveBatchConfig()).toMatchObject({
    max_batch_size: 4,
    max_latency_ms: 50,
    queue_capacity: 16,
    response_timeout_ms: 5000,
    max_in_flight_per_feed: 1,
    startup_timeout_ms: 30_000,
  });
  expect(resolveBatchConfig({ max_batch_size: 1 }).queue_capacity).toBe(4);
  expect(() => resolveBatchConfig({ queue_capacity: 3 })).toThrow(
    'queue_capacity: expected at least max_batch_size (4), found 3',
  );
  expect(() => resolveBatchConfig({ max_latency_ms: 0 })).toThrow('max_latency_ms: expected a number > 0');
});

test('each kind of health event comes at most once a second, and the counts add up', () => {
  const clock = new ManualClock();
  const health = new HealthEvents(clock);
  const metrics = {
    processor: 'p',
    batch_errors: 0,
    rejected_queue_full: 0,
    timed_out: 0,
    rejected_in_flight_cap: 0,
  };
  const events = [];
  for (let tick = 0; tick < 12; tick++) {
    if (tick < 6) Object.assign(metrics, { batch_errors: metrics.batch_errors + 5, timed_out: 1 });
    events.push(...health.from(metrics).map(({ event, count }) => [tick / 4, event, count]));
    clock.advance(0.25);
  }
  expect(events).toEqual([
    [0, 'batch_error', 5],
    [0, 'timeout', 1],
    [1, 'batch_error', 20],
    [2, 'batch_error', 5],
  ]);
});
