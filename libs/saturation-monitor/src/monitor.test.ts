import { builtinKinds } from '@flight-companion/contracts';
import { ManualClock, memoryLogger } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { SaturationMonitor } from './index.js';

function setUp(config = {}, { start = true } = {}) {
  const clock = new ManualClock();
  const logger = memoryLogger();
  const trips = [];
  const reading = { bridges: [], writer: { depth: 0, lastAcceptNs: null } };
  const source = { read: () => structuredClone(reading) };
  const monitor = new SaturationMonitor({
    config,
    clock,
    logger,
    source,
    onSaturated: (trip) => trips.push(trip),
  });
  if (start) monitor.start();
  return { clock, logger, trips, reading, source, monitor, now: () => clock.monotonicNs() };
}

test('a stalled writer trips once, strictly after the deadline, with its reason and details', () => {
  const { clock, logger, trips, reading, now } = setUp();
  reading.writer = { depth: 3, lastAcceptNs: now(), pendingSinceNs: now() };
  clock.advance(10);
  expect(trips).toEqual([]);
  clock.advance(30);
  expect(trips).toEqual([
    { reason: 'writer_inbox_stalled', details: { depth: 3, since_last_accept_s: 11, deadline_s: 10 } },
  ]);
  expect(builtinKinds.SaturationDeadline.explain(trips[0])).toBeUndefined();
  expect(logger.of('conductor.saturation_escalation')).toMatchObject([
    { level: 'ERROR', kv: { reason: 'writer_inbox_stalled' } },
  ]);
});

test('bridges are judged before the writer, and the longest blocked one is named', () => {
  const { clock, trips, reading, now } = setUp();
  reading.writer = { depth: 1, lastAcceptNs: null, pendingSinceNs: now() };
  reading.bridges = [
    { resourceId: 'idle', blockedSinceNs: null },
    { resourceId: 'imu', blockedSinceNs: now() + 0.5e9 },
    { resourceId: 'cam', blockedSinceNs: now() },
  ];
  clock.advance(11);
  expect(trips).toEqual([
    {
      reason: 'worker_cam_outbound_saturated',
      details: { resource_id: 'cam', blocked_s: 11, deadline_s: 10 },
    },
  ]);
});

test.each([true, false])(
  'one record after a long idle is no trip, and a hang on that last record is one (source knows when: %s)',
  (knows) => {
    const { clock, trips, reading, now } = setUp();
    reading.writer.lastAcceptNs = now();
    clock.advance(3600);
    Object.assign(reading.writer, { depth: 1, pendingSinceNs: knows ? now() : undefined });
    clock.advance(10);
    expect(trips).toEqual([]);
    clock.advance(2);
    expect(trips).toHaveLength(1);
  },
);

test('a backlog from before the start gets a full deadline', () => {
  const { clock, trips, reading, monitor, now } = setUp({}, { start: false });
  reading.writer = { depth: 9, lastAcceptNs: now(), pendingSinceNs: now() };
  clock.advance(100);
  monitor.start();
  clock.advance(10);
  expect(trips.length).toBe(0);
  expect(monitor.status.oldest_unsynced_s).toBe(110);
  clock.advance(1);
  expect(trips).toHaveLength(1);
});

test.each(['bridge', 'writer'])(
  'the bands follow the %s: no data, ok, yellow at 25%, red at 50%, and back',
  (signal) => {
    const { clock, reading, monitor, now } = setUp({ poll_period_s: 0.5 });
    const bands = [monitor.status.band];
    if (signal === 'bridge') reading.bridges = [{ resourceId: 'a', blockedSinceNs: now() }];
    else reading.writer = { depth: 1, lastAcceptNs: null, pendingSinceNs: now() };
    for (const seconds of [2, 0.5, 2, 0.5]) {
      clock.advance(seconds);
      bands.push(monitor.status.band);
    }
    Object.assign(reading, { bridges: [], writer: { depth: 0, lastAcceptNs: now() } });
    clock.advance(0.5);
    expect([...bands, monitor.status.band]).toEqual(['no_data', 'ok', 'yellow', 'yellow', 'red', 'ok']);
  },
);

test.each([
  [{}, 1],
  [{ deadline_s: 2 }, 1],
  [{ deadline_s: 30 }, 3],
  [{ deadline_s: 600 }, 5],
  [{ poll_period_s: 0.1 }, 0.1],
])('with %j it polls every %d s', (config, period) => expect(setUp(config).monitor.pollPeriodS).toBe(period));

test('a source that throws is no data and no trip, and a stopped monitor is silent', () => {
  const { clock, source, monitor, trips, logger, reading, now } = setUp();
  const { read } = source;
  source.read = () => JSON.parse('{');
  clock.advance(5);
  expect(monitor.status.band).toBe('no_data');
  expect(logger.of('saturation.no_data').length).toBe(1);
  source.read = read;
  reading.writer = { depth: 1, lastAcceptNs: now() };
  monitor.stop();
  clock.advance(60);
  expect(trips).toEqual([]);
});

test('it trips exactly when work has waited over the deadline with no progress', () => {
  const events = fc.array(fc.constantFrom('wait', 'wait', 'wait', 'publish', 'sync some', 'sync all'), {
    maxLength: 60,
    size: 'max',
  });
  fc.assert(
    fc.property(events, (script) => {
      const { clock, trips, reading, now } = setUp({ deadline_s: 3 });
      const { writer } = reading;
      let stalledS = 0;
      let shouldHaveTripped = false;
      for (const event of script) {
        if (event === 'publish') {
          if (writer.depth === 0) writer.pendingSinceNs = now();
          writer.depth++;
        }
        if (event.startsWith('sync') && writer.depth > 0) {
          Object.assign(writer, { depth: event === 'sync all' ? 0 : writer.depth - 1, lastAcceptNs: now() });
          stalledS = 0;
        }
        clock.advance(1);
        stalledS = writer.depth > 0 ? stalledS + 1 : 0;
        shouldHaveTripped ||= stalledS > 3;
        expect(trips).toHaveLength(shouldHaveTripped ? 1 : 0);
      }
    }),
    { numRuns: 300 },
  );
});

test.each([1, 20])(
  'time in which the monitor was paused is no stall, and the time around it is (polls every %d s)',
  (poll_period_s) => {
    const { clock, trips, reading, monitor, now } = setUp({ poll_period_s });
    reading.writer = { depth: 1, lastAcceptNs: now(), pendingSinceNs: now() };
    reading.bridges = [{ resourceId: 'a', blockedSinceNs: now() }];
    clock.jump(60);
    clock.advance(0);
    expect(trips).toEqual([]);
    expect(monitor.status.band).toBe('ok');
    expect(monitor.status.oldest_unsynced_s).toBe(60);
    clock.advance(20);
    expect(trips).toHaveLength(1);
  },
);

test('a monitor that is late for every poll still trips', () => {
  const { clock, trips, reading, now } = setUp();
  reading.writer = { depth: 1, lastAcceptNs: now(), pendingSinceNs: now() };
  for (let poll = 0; poll < 15; poll++) {
    clock.jump(2);
    clock.advance(0);
  }
  expect(trips).toHaveLength(1);
});
