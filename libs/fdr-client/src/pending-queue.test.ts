import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { PendingQueue } from './pending-queue.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'hrtime', 'Date'] }));
afterEach(() => void vi.useRealTimers());

function fakeRing() {
  const ring = {
    room: 0,
    tries: 0,
    appended: [],
    isSetAside: false,
    setBlockedSince: (ns) => {
      ring.blockedSinceNs = ns;
    },
  };
  ring.append = ([id]) => {
    ring.tries++;
    if (!(ring.room > 0)) return false;
    ring.room--;
    ring.appended.push(id);
    return true;
  };
  return ring;
}

test('a long wait looks at the ring about five times a second, however many wait', () => {
  const ring = fakeRing();
  const queue = new PendingQueue(ring, 1e6);
  for (let id = 0; id < 50_000; id++) queue.add({ record: Int32Array.of(id) }, 60_000, () => undefined);
  vi.advanceTimersByTime(5000);
  ring.tries = 0;
  vi.advanceTimersByTime(10_000);
  expect(ring.tries).toBe(50);
  ring.room = Infinity;
  vi.advanceTimersByTime(200);
  expect(queue.length).toBe(0);
  expect(ring.appended.length).toBe(50_000);
  expect(ring.blockedSinceNs).toBe(0);
  expect(vi.getTimerCount()).toBe(0);
});

test('each record is settled once: appended in order, or given up at its own timeout and no sooner', () => {
  const step = fc.oneof(
    fc.record({ timeoutMs: fc.nat(3000) }),
    fc.record({ room: fc.nat(3) }),
    fc.record({ waitMs: fc.nat(1000) }),
  );
  fc.assert(
    fc.property(fc.array(step, { maxLength: 60 }), (steps) => {
      const ring = fakeRing();
      const queue = new PendingQueue(ring, 1e6);
      const settled = [];
      let added = 0;
      for (const { timeoutMs, room = 0, waitMs = 0 } of steps) {
        const id = added;
        const dueMs = Date.now() + timeoutMs;
        if (timeoutMs !== undefined) {
          queue.add({ record: Int32Array.of(added) }, timeoutMs, (ok) =>
            settled.push({ id, ok, lateMs: Date.now() - dueMs }),
          );
          added++;
        }
        ring.room += room;
        vi.advanceTimersByTime(waitMs);
      }
      vi.advanceTimersByTime(4000);
      expect(settled.map(({ id }) => id).sort((a, b) => a - b)).toEqual([...Array(added).keys()]);
      expect(ring.appended).toEqual(
        settled
          .filter(({ ok }) => ok)
          .map(({ id }) => id)
          .sort((a, b) => a - b),
      );
      expect(settled.filter(({ ok, lateMs }) => lateMs > 5 || (!ok && lateMs < 0))).toEqual([]);
    }),
  );
});
