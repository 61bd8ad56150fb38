import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { repeatEvery } from './shared-tick.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

test('slow jobs keep their periods on one timer, which goes with the last of them', () => {
  const counts = [0, 0, 0];
  const ends = [500, 1000, 2000].map((periodMs, at) =>
    repeatEvery(periodMs, () => {
      counts[at]++;
    }),
  );
  expect(vi.getTimerCount()).toBe(1);
  vi.advanceTimersByTime(4000);
  expect(counts).toEqual([8, 4, 2]);
  ends[0]();
  ends[0]();
  vi.advanceTimersByTime(2000);
  expect(counts).toEqual([8, 6, 3]);
  for (const end of ends) end();
  expect(vi.getTimerCount()).toBe(0);
});

test('another period is kept exactly', () => {
  const run = vi.fn();
  const end = repeatEvery(125, run);
  vi.advanceTimersByTime(1000);
  end();
  vi.advanceTimersByTime(1000);
  expect(run).toHaveBeenCalledTimes(8);
});

test('a job that another ends in the same tick does not run', () => {
  const second = vi.fn();
  const ends = [repeatEvery(500, () => ends.forEach((end) => end())), repeatEvery(500, second)];
  vi.advanceTimersByTime(2000);
  expect(second).not.toHaveBeenCalled();
});
