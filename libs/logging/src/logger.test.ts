import { builtinKinds, compileValidator, LogRecord } from '@flight-companion/contracts';
import { ManualClock, memoryLogger, runScript, waitFor } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { attachLogger, bridgeLogger, createLogger, RateLimit } from './index.js';

function capture(options = {}) {
  const lines = [];
  const recorded = [];
  const sink = { publish: (kind, payload) => recorded.push({ kind, payload }) };
  const output = { write: (line) => lines.push(line) > 0 };
  return { lines, recorded, logger: createLogger({ component: 'test', output, sink, ...options }) };
}

test('every line satisfies LogRecord, whatever is logged', () => {
  const { explain } = compileValidator(LogRecord);
  const anything = fc.anything({
    withBigInt: true,
    withMap: true,
    withDate: true,
    withTypedArray: true,
    withNullPrototype: true,
  });
  fc.assert(
    fc.property(fc.string({ unit: 'binary' }), anything, anything, anything, (kind, msg, kv, frame) => {
      const { logger, lines, recorded } = capture();
      logger.error(kind, msg, kv, frame);
      expect(lines).toHaveLength(1);
      expect(explain(JSON.parse(lines[0]))).toBeUndefined();
      expect(builtinKinds.Log.explain(recorded[0].payload)).toBeUndefined();
    }),
  );
});

test('for the journal, each line is JSON behind the priority of its level', () => {
  const { logger, lines } = capture({ format: 'journal', level: 'DEBUG' });
  for (const method of ['debug', 'info', 'warn', 'error']) logger[method]('k', 'two\n<0>lines');
  expect(lines.map((line) => line.slice(0, 3) + JSON.parse(line.slice(3)).level)).toEqual([
    '<7>DEBUG',
    '<6>INFO',
    '<4>WARN',
    '<3>ERROR',
  ]);
  expect(lines.join('').split('\n')).toHaveLength(5);
});

test('WARN and ERROR go into the flight even when they are not printed', () => {
  const { logger, lines, recorded } = capture({ level: 'ERROR' });
  for (const method of ['debug', 'info', 'warn', 'error']) logger.child('pose')[method]('k', method, {}, 7);
  expect(lines.map((line) => JSON.parse(line).level)).toEqual(['ERROR']);
  expect(
    recorded.map(({ kind, payload }) => [kind.name, payload.level, payload.component, payload.frame_id]),
  ).toEqual([
    ['log', 'WARN', 'pose', 7],
    ['log', 'ERROR', 'pose', 7],
  ]);
});

test('errors, NaN, bigints and cycles survive in kv, and a huge value is cut and marked', () => {
  const { logger, lines } = capture();
  const cycle = {};
  cycle.self = cycle;
  logger.info('k', 'm', { error: new Error('boom'), nan: NaN, big: 2n ** 63n, cycle, long: 'x'.repeat(1e6) });
  const { kv } = JSON.parse(lines[0]);
  expect(kv).toMatchObject({ error: { message: 'boom' }, nan: 'NaN', big: '9223372036854775808' });
  expect(JSON.stringify(kv.cycle)).toMatch(/^(\{"self":)+"\[too deep\]"\}+$/);
  expect(kv.long).toMatch(/… \(1000000 characters\)$/);
  expect(lines[0].length).toBeLessThan(20_000);
});

test('text output cannot move the cursor or pose as another line', () => {
  const { logger, lines } = capture({ format: 'text' });
  logger.info('k', 'a\x1b[2J\n00:00:00.000 ERROR forged');
  expect(lines[0]).toMatch(/^\S+ INFO {2}a\\x1b\[2J\n {4}00:00/);
});

test('a stalled stdout neither blocks the caller nor fills the heap, and the loss is reported', async () => {
  const script = runScript(`
    import { createLogger, NonBlockingOutput } from '@flight-companion/logging';
    const output = new NonBlockingOutput(1);
    const sink = { publish: (kind, record) => console.error(record.kind) };
    const logger = createLogger({ component: 'c', output, sink });
    for (let n = 0; n < 30000; n++) logger.info('k', '温'.repeat(100), { n });
    console.error('returned');
    await output.flush(30000);`);
  script.child.stdout.pause();
  await waitFor(() => script.stderr.includes('returned'));
  script.child.stdout.resume();
  expect(await script.exited).toBe(0);
  expect(script.stderr).toContain('logging.lines_dropped');
  const printed = script.jsonLines().filter((line) => line.kind === 'k');
  expect(printed.length).toBeLessThan(5000);
  expect(printed.map((line) => [line.kv.n, line.msg.length])).toEqual(printed.map((_, n) => [n, 100]));
});

test("a thread's warnings reach its sink at once, and its lines are bounded while the main thread is busy", () => {
  const main = memoryLogger();
  const bridge = bridgeLogger(main);
  const recorded = [];
  const logger = attachLogger(bridge.handle, {
    component: 't',
    clock: new ManualClock(),
    sink: { publish: () => recorded.push(1) },
  });
  for (let n = 0; n < 1500; n++) logger.warn('k', 'm');
  expect(recorded).toHaveLength(1500);
  bridge.close();
  expect(main.of('k')).toHaveLength(1000);
  expect(main.of('logging.lines_dropped')[0].kv.count).toBe(500);
});

test('a rate limit reports at most once a period, and its counts add up', () => {
  fc.assert(
    fc.property(fc.array(fc.integer({ min: 0, max: 1500 })), (gapsMs) => {
      const clock = new ManualClock();
      const limit = new RateLimit(clock);
      const reports = gapsMs
        .map((gap) => {
          clock.advance(gap / 1000);
          return [clock.monotonicNs(), limit.hit()];
        })
        .filter(([, count]) => count > 0);
      reports
        .slice(1)
        .forEach(([atNs], index) => expect(atNs - reports[index][0]).toBeGreaterThanOrEqual(1e9));
      expect(reports.reduce((sum, [, count]) => sum + count, limit.takeHeld())).toBe(gapsMs.length);
    }),
  );
});
