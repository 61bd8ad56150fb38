import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { CHUNK_BYTES, MAX_WINDOW_BYTES, Window, WindowSize } from './window.js';

/** Sends over a link with an endless queue. Gives the share of the link that the last half of the time used. */
function simulate(size, { bytesPerMs, roundTripMs }, fromMs, forMs) {
  const inFlight = [];
  let nowMs = fromMs;
  let freeAtMs = fromMs;
  let lateBytes = 0;
  size.onPause();
  while (nowMs < fromMs + forMs) {
    while (inFlight.length * CHUNK_BYTES < size.bytes) {
      freeAtMs = Math.max(freeAtMs, nowMs) + CHUNK_BYTES / bytesPerMs;
      inFlight.push({ sentMs: nowMs, answeredMs: freeAtMs + roundTripMs });
    }
    const { sentMs, answeredMs } = inFlight.shift();
    nowMs = answeredMs;
    size.onDelivered(CHUNK_BYTES, sentMs, answeredMs);
    if (nowMs > fromMs + forMs / 2) lateBytes += CHUNK_BYTES;
  }
  return lateBytes / (bytesPerMs * (forMs / 2));
}

test('on any link, also after another, the window fills it and keeps the queue short', () => {
  const link = fc.record({
    bytesPerMs: fc.integer({ min: 20, max: 2000 }),
    roundTripMs: fc.integer({ min: 1, max: 1200 }),
  });
  fc.assert(
    fc.property(fc.array(link, { minLength: 1, maxLength: 2 }), (links) => {
      const size = new WindowSize();
      for (const [index, each] of links.entries()) {
        expect(simulate(size, each, index * 1e6, 40_000)).toBeGreaterThan(0.9);
        expect(size.bytes).toBeLessThan(each.bytesPerMs * (each.roundTripMs * 1.6 + 300) + 5 * CHUNK_BYTES);
      }
    }),
  );
});

test('the window has a limit', () => {
  const size = new WindowSize();
  simulate(size, { bytesPerMs: 1e6, roundTripMs: 600 }, 0, 20_000);
  expect(size.bytes).toBe(MAX_WINDOW_BYTES);
});

test('the window keeps its size across a drop, also when it carries an average size with a fraction', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const window = new Window();
  const answer = () => new Promise((done) => setTimeout(done, 600));
  for (let round = 0; round < 20; round++) {
    const carried = Array.from({ length: 12 }, (_, index) => window.carry(16_000 + index / 7, answer));
    await vi.runAllTimersAsync();
    await Promise.all(carried);
    const before = window.bytes;
    await vi.advanceTimersByTimeAsync(2000);
    await Promise.all([window.carry(16_000, answer), vi.runAllTimersAsync()]);
    expect(window.bytes).toBeGreaterThanOrEqual(before);
  }
});
