import { setTimeout as sleep } from 'node:timers/promises';
import { memoryLogger } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { completed, EndRequest } from '../parts/ending.js';
import { RunningParts } from './running-parts.js';
import { ShutdownSequence } from './shutdown.js';

const turn = () => new Promise(setImmediate);

function setUp() {
  const events = [];
  const end = new EndRequest();
  const parts = new RunningParts();
  const shutdown = new ShutdownSequence(memoryLogger());
  const after = (event) => turn().then(() => events.push(event));
  const row = (name, { graceMs, onStart } = {}) => ({
    name,
    limitMs: 60_000,
    graceMs,
    start(context) {
      events.push(`start ${name}`);
      onStart?.(context);
      return {
        started: after(`up ${name}`),
        status: () => ({ [name]: true }),
        stop: (givenMs) => {
          events.push(`stop ${name} ${givenMs}`);
          return after(`down ${name}`);
        },
      };
    },
  });
  const start = (...stages) => parts.start(stages, { end }, shutdown);
  return { events, end, parts, row, start, stop: () => shutdown.run(Infinity) };
}

test('stages start in turn and stop in reverse, and the rows of one do both side by side', async () => {
  const { events, parts, row, start, stop } = setUp();
  const leftOut = { name: 'left out', limitMs: 1, start: () => undefined };
  expect(await start([row('a')], [leftOut], [row('b', { graceMs: 5 }), row('c')])).toBe(true);
  expect(parts.status()).toEqual({ a: true, b: true, c: true, hosted: [] });
  await stop();
  expect(events.join(', ')).toBe(
    'start a, up a, start b, start c, up b, up c, stop b 5, stop c 60000, down b, down c, stop a 60000, down a',
  );
});

test('a part that is still starting when the end is requested is stopped, and no later one starts', async () => {
  const { events, end, row, start, stop } = setUp();
  const starting = start([row('a')], [row('b')]);
  end.request(completed('SIGTERM'));
  await stop();
  expect(await starting).toBe(false);
  expect(events).toEqual(['start a', 'stop a 60000', 'up a', 'down a']);
});

test('a part can use an earlier one; using a later one fails the start, and what did start is stopped', async () => {
  const { events, row, start, stop } = setUp();
  const first = row('a');
  const last = row('c');
  const onStart = ({ use }) => {
    events.push(use(first.start).status());
    return use(last.start);
  };
  await expect(start([first], [row('b', { onStart })], [last])).rejects.toThrow(
    'must stand in the table before',
  );
  await stop();
  expect(events).toEqual(['start a', 'up a', 'start b', { a: true }, 'stop a 60000', 'down a']);
});

test('a start that throws keeps the rest of its stage from starting, and an earlier row may still fail', async () => {
  const { events, row, start } = setUp();
  const fail = () => {
    throw new Error('too many feeds');
  };
  const failsLater = { name: 'a', limitMs: 1, start: () => ({ started: turn().then(fail), stop() {} }) };
  await expect(start([failsLater, row('b', { onStart: fail }), row('c')])).rejects.toThrow('too many feeds');
  await turn();
  expect(events).toEqual(['start b']);
});

test('a part with extra time may outlast the deadline, and the later ones still get their own time', async () => {
  const logger = memoryLogger();
  const shutdown = new ShutdownSequence(logger);
  shutdown.add('later', 60_000, () => sleep(20));
  shutdown.add('slow', 1, () => sleep(2500), 'slow', 60_000);
  await shutdown.run(performance.now() + 2000);
  expect(logger.lines).toEqual([]);
  expect(shutdown.extendedByMs).toBeGreaterThan(2400);
  expect(shutdown.extendedByMs).toBeLessThan(30_000);
});

test('a pause in one step does not use up the time of the next', async () => {
  const logger = memoryLogger();
  const shutdown = new ShutdownSequence(logger);
  shutdown.add('later', 60_000, () => sleep(20));
  shutdown.add('frozen', 60_000, () =>
    sleep(1).then(() => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3000)),
  );
  await shutdown.run(performance.now() + 2500);
  expect(logger.lines).toEqual([]);
});
