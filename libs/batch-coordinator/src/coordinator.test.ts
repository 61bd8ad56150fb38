import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { BatchMetrics, compileValidator } from '@flight-companion/contracts';
import { createLogger } from '@flight-companion/logging';
import { memoryLogger, seededRandom, tempDir, waitFor } from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { BatchCoordinator, BatchFeed } from './index.js';

const processor = new URL('./processor.fixture.js', import.meta.url);
const LONG = 600_000;
const outcomeOf = (promise) =>
  promise.then(
    () => 'completed',
    (error) => error.code,
  );

async function setUp(config = {}, options = {}) {
  const diary = join(tempDir(), 'diary');
  const logger = memoryLogger();
  const events = [];
  const coordinator = await BatchCoordinator.start({
    processor,
    config,
    logger,
    options: { diary, ...options },
    onHealth: (event) => events.push(event),
  });
  onTestFinished(() => coordinator.shutdown(100));
  const lines = () =>
    readFileSync(diary, 'utf8')
      .trim()
      .split('\n')
      .map((line) => line.split(' '));
  const feeds = (count) =>
    Array.from({ length: count }, (_, index) => new BatchFeed(coordinator.createFeed(`f${index}`)));
  const batches = () =>
    lines()
      .filter(([what]) => what === 'batch')
      .map(([, , items]) => items);
  /** Keeps the processor busy with item 0 until the returned function is called. */
  const occupy = async (feed) => {
    const gate = new Int32Array(new SharedArrayBuffer(4));
    const answer = outcomeOf(feed.submit({ n: 0, gate }));
    await waitFor(() => batches().length);
    return () => {
      Atomics.store(gate, 0, 1);
      Atomics.notify(gate, 0);
      return answer;
    };
  };
  return { coordinator, logger, events, lines, feeds, batches, occupy };
}

test('onStart, process and onStop all run on one other thread', async () => {
  const { coordinator, feeds, lines, logger } = await setUp();
  expect(coordinator.id).toBe('scripted');
  expect(coordinator.capabilities).toEqual(['echo']);
  await feeds(1)[0].submit({ n: 1, act: 'print' });
  await waitFor(() => logger.of('processor.output')[0]?.msg === 'from the model');
  expect(await coordinator.shutdown()).toBe(true);
  const thread = lines()[0][1];
  expect(lines().map(([what, id]) => [what, id])).toEqual(
    ['start', 'batch', 'stop'].map((what) => [what, thread]),
  );
});

test.each([
  [{ options: { start: 'fail' } }, 'processor_start_failed', /no device/],
  [{ options: { start: 'throw' } }, 'processor_start_threw', /no model/],
  [
    { options: { start: 'hang' }, config: { startup_timeout_ms: 300 } },
    'processor_start_timeout',
    /within 300 ms/,
  ],
  [{ processor: '/no/such/model.js' }, 'processor_invalid', /Cannot find module/],
  [
    { processor: new URL('../dist/index.js', import.meta.url) },
    'processor_invalid',
    /must export a string `id`/,
  ],
])('starting with %j fails as %s', async (options, code, message) => {
  const logger = memoryLogger();
  await expect(BatchCoordinator.start({ processor, logger, ...options })).rejects.toMatchObject({
    code,
    message: expect.stringMatching(message),
  });
  expect(logger.of('batch.thread_abandoned')).toHaveLength(code === 'processor_start_timeout' ? 1 : 0);
});

test('a batch goes at once when it is full, when every feed is at its cap, and when the last idle feed closes', async () => {
  const { feeds, coordinator } = await setUp({ max_batch_size: 3, max_latency_ms: LONG });
  const all = feeds(4);
  const sizes = async (some) =>
    (await Promise.all(some.map((feed, n) => feed.submit({ n })))).map(({ size }) => size);
  expect(await sizes(all.slice(0, 3))).toEqual([3, 3, 3]);
  all[3].close();
  coordinator.createFeed('unused', { isLazy: true });
  const waiting = sizes(all.slice(0, 2));
  all[2].close();
  expect(await waiting).toEqual([2, 2]);
  expect(await sizes(all.slice(0, 2))).toEqual([2, 2]);
  expect(coordinator.metrics()).toMatchObject({
    batches: 3,
    min_batch_size: 2,
    max_batch_size: 3,
    fill_ratio: 7 / 9,
    completed: 7,
  });
});

test('a lone item waits its latency, counted from its submission, and a backlog goes in full batches', async () => {
  const { feeds, occupy, batches } = await setUp({ max_latency_ms: 200 });
  const [first, ...others] = feeds(7);
  const startMs = performance.now();
  const release = await occupy(first);
  expect(performance.now() - startMs).toBeGreaterThanOrEqual(199);
  const answers = Promise.all(others.map((feed, n) => feed.submit({ n: n + 1 })));
  await waitFor(() => performance.now() - startMs > 500);
  await release();
  await answers;
  expect(batches()).toEqual(['0', '1,2,3,4', '5,6']);
});

test('the cap and the queue refuse at once, and a caller that has its answer can submit again', async () => {
  const { feeds, occupy } = await setUp({ max_batch_size: 1, queue_capacity: 2 });
  const [a, b, c, d] = feeds(4);
  const release = await occupy(a);
  const frame = new Uint8Array(16);
  const outcomes = [a.submit({}), b.submit({}), c.submit({}), d.submit({ frame })].map(outcomeOf);
  await release();
  expect(await Promise.all(outcomes)).toEqual(['in_flight_cap', 'completed', 'completed', 'queue_full']);
  expect(frame.length).toBe(16);
  for (let n = 0; n < 200; n++) await a.submit({ n });
});

test.each([
  ['throw', ['processing_failed', 'processing_failed'], 1],
  ['fail', ['processing_failed', 'processing_failed'], 1],
  ['ignore', ['completed', 'processing_failed'], 1],
  ['reject', ['completed', 'processing_failed'], 0],
  ['uncloneable', ['completed', 'processing_failed'], 0],
])(
  'when the second item makes the processor %s, the items end as %j, and it goes on',
  async (act, expected, errors) => {
    const { feeds, coordinator, events } = await setUp({ max_latency_ms: LONG });
    const [a, b] = feeds(2);
    expect(await Promise.all([a.submit({}), b.submit({ act })].map(outcomeOf))).toEqual(expected);
    expect(coordinator.metrics()).toMatchObject({ consecutive_errors: errors, is_healthy: errors === 0 });
    await Promise.all([a.submit({}), b.submit({})]);
    await coordinator.shutdown();
    expect(coordinator.metrics().consecutive_errors).toBe(0);
    expect(events.map(({ event }) => event)).toEqual(errors ? ['batch_error'] : []);
  },
);

test('items that timed out or were aborted are not processed, and one being processed holds its feed', async () => {
  const { feeds, occupy, batches, coordinator } = await setUp({
    max_batch_size: 1,
    max_latency_ms: 1,
    response_timeout_ms: 1500,
    hang_timeout_ms: LONG,
  });
  const [a, b, c] = feeds(3);
  const release = await occupy(a);
  const abort = new AbortController();
  const outcomes = [b.submit({ n: 1 }), c.submit({ n: 2 }, { signal: abort.signal })].map(outcomeOf);
  abort.abort();
  expect(await Promise.all(outcomes)).toEqual(['timeout', 'aborted']);
  expect(await outcomeOf(a.submit({}))).toBe('in_flight_cap');
  expect(coordinator.metrics().is_healthy).toBe(false);
  expect(await release()).toBe('timeout');
  await b.submit({ n: 3 });
  expect(batches()).toEqual(['0', '3']);
});

test('frames are moved or shared, never copied, unless the caller asks', async () => {
  const [feed] = (await setUp()).feeds(1);
  const moved = new Uint8Array(6e6);
  const shared = new Uint8Array(new SharedArrayBuffer(8));
  const copied = new Uint8Array(8);
  const answers = [
    await feed.submit({ frame: moved }),
    await feed.submit({ frame: shared }),
    await feed.submit({ frame: copied }, { transfer: [] }),
  ];
  expect(answers.map(({ first }) => first)).toEqual([1, 1, 1]);
  expect(moved.length).toBe(0);
  expect(shared[0]).toBe(1);
  expect(copied[0]).toBe(0);
  expect(await outcomeOf(feed.submit({ frame: () => 0 }))).toBe('processing_failed');
  expect(feed.inFlight).toBe(0);
});

test.each([[{ act: 'exit' }], [{ act: 'never' }], [{ ms: LONG }]])(
  'after %j the callers fail, and the processor is restarted until the limit',
  async (input) => {
    const { feeds, coordinator, events } = await setUp({
      max_batch_size: 1,
      hang_timeout_ms: 1000,
      response_timeout_ms: LONG,
      max_restarts: 1,
    });
    const [a, b] = feeds(2);
    expect(await Promise.all([a.submit(input), b.submit({})].map(outcomeOf))).toEqual([
      'processing_failed',
      'processing_failed',
    ]);
    expect(coordinator.metrics().is_healthy).toBe(false);
    await waitFor(() => coordinator.metrics().is_healthy);
    expect(await b.submit({ n: 5 })).toMatchObject({ n: 5 });
    await outcomeOf(a.submit(input));
    await waitFor(() => coordinator.metrics().state === 'failed');
    await waitFor(() =>
      b.submit({}).then(
        () => false,
        (error) => error.message.includes('restarts are used up'),
      ),
    );
    expect(events.map(({ event }) => event)).toEqual(['down', 'restarted', 'down', 'gave_up']);
  },
);

test('shutdown is prompt, answers the waiting before a stuck onStop, and has a bounded join', async () => {
  const { feeds, coordinator, lines, logger } = await setUp({ max_latency_ms: LONG }, { stop: 'hang' });
  const [a] = feeds(2);
  const waiting = a.submit({}).catch((error) => [error.code, lines().length]);
  coordinator.signalShutdown();
  expect(await waiting).toEqual(['shutdown', 1]);
  expect(await outcomeOf(a.submit({}))).toBe('shutdown');
  await waitFor(() => lines().length === 2);
  expect(await coordinator.shutdown(100)).toBe(false);
  expect(logger.of('batch.thread_abandoned').length).toBe(1);
});

test('the running batch is answered through a shutdown, and an error in onStop is logged', async () => {
  const { feeds, coordinator, occupy, logger } = await setUp({}, { stop: 'throw' });
  const release = await occupy(feeds(1)[0]);
  const joined = coordinator.shutdown(20_000);
  expect(await release()).toBe('completed');
  expect(await joined).toBe(true);
  expect(logger.of('batch.stop_failed')[0].msg).toContain('bad stop');
});

function feedThread(handle, body) {
  const source = `const { workerData, parentPort } = require('worker_threads');
    import(${JSON.stringify(new URL('../dist/index.js', import.meta.url).href)}).then(async ({ BatchFeed }) => {
      const feed = new BatchFeed(workerData.handle);
      ${body}
    })`;
  const done = new Int32Array(new SharedArrayBuffer(4));
  return {
    done,
    worker: new Worker(source, { eval: true, workerData: { handle, done }, transferList: [handle.port] }),
  };
}

test("a feed on another thread gets answers while the coordinator's thread is blocked", async () => {
  const { coordinator } = await setUp();
  const { done, worker } = feedThread(
    coordinator.createFeed('w'),
    'for (let n = 0; n < 50; n++) await feed.submit({ n }); Atomics.store(workerData.done, 0, 1); Atomics.notify(workerData.done, 0);',
  );
  expect(Atomics.wait(done, 0, 0, 20_000)).not.toBe('timed-out');
  await once(worker, 'exit');
  expect(coordinator.metrics()).toMatchObject({ submitted: 50, completed: 50 });
});

test('a feed whose thread dies leaves nothing pending, and holds up no other', async () => {
  const { coordinator, feeds } = await setUp({ max_latency_ms: LONG });
  const [mine] = feeds(1);
  await once(feedThread(coordinator.createFeed('w'), 'feed.submit({}); process.exit();').worker, 'exit');
  await waitFor(() => coordinator.metrics().aborted === 1);
  await mine.submit({});
  expect(coordinator.metrics().pending).toBe(0);
});

test('under a seeded storm, the metrics are exactly what the callers saw', async () => {
  const { feeds, coordinator } = await setUp({
    max_latency_ms: 2,
    response_timeout_ms: 15,
    hang_timeout_ms: LONG,
    max_in_flight_per_feed: 3,
    queue_capacity: 6,
  });
  const random = seededRandom(7);
  const all = feeds(4);
  const outcomes = [];
  for (let n = 0; n < 3000; n++) {
    if (n === 2900) coordinator.signalShutdown();
    const input = { n, ms: random() < 0.01 ? 30 : 0, act: ['throw', 'reject'][Math.floor(random() * 30)] };
    const signal = random() < 0.1 ? AbortSignal.timeout(Math.floor(random() * 2)) : undefined;
    outcomes.push(
      outcomeOf(
        all[Math.floor(random() * 4)].submit(input, { signal }).then((output) => expect(output.n).toBe(n)),
      ),
    );
    if (random() < 0.2) await new Promise((done) => setTimeout(done, 1));
  }
  const seen = await Promise.all(outcomes);
  const count = (code) => seen.filter((each) => each === code).length;
  const expected = {
    completed: count('completed'),
    failed: count('processing_failed'),
    timed_out: count('timeout'),
    aborted: count('aborted'),
    rejected_queue_full: count('queue_full'),
    rejected_in_flight_cap: count('in_flight_cap'),
    shut_down: count('shutdown'),
  };
  expect(compileValidator(BatchMetrics).parse(coordinator.metrics(), 'metrics')).toMatchObject({
    submitted: 3000,
    pending: 0,
    ...expected,
  });
  expect(Object.values(expected).reduce((sum, each) => sum + each)).toBe(3000);
});

test('a buffer that was already moved fails at once with the cause, as input and as output, and keeps no place', async () => {
  const { feeds } = await setUp({ max_batch_size: 1, queue_capacity: 1, response_timeout_ms: LONG });
  const [feed] = feeds(1);
  const frame = new Uint8Array(8);
  await feed.submit({ frame });
  await feed.submit({ act: 'share' });
  for (const [input, options] of [[{ frame }], [{}, { transfer: [frame.buffer] }], [{ act: 'share' }]])
    await expect(feed.submit(input, options)).rejects.toMatchObject({
      code: 'processing_failed',
      message: expect.stringContaining('already moved'),
    });
  await expect(feed.submit({ frame }, { transfer: [] })).rejects.toThrow(/detached/);
  expect(await feed.submit({ n: 1, frame: new Uint8Array(0) })).toMatchObject({ n: 1 });
});

test('a stable stretch clears the count of restarts', async () => {
  const { feeds, coordinator } = await setUp({ max_restarts: 1, stable_after_s: 0.2 });
  const [feed] = feeds(1);
  for (const restarts of [1, 2, 3]) {
    await feed.submit({ ms: 250 });
    await outcomeOf(feed.submit({ act: 'exit' }));
    await waitFor(() => coordinator.metrics().restarts === restarts && coordinator.metrics().is_healthy);
  }
});

test("a processor's warning reaches the sink of the coordinator's logger, once", async () => {
  const recorded = [];
  const sink = { publish: (_, line) => recorded.push(line) };
  const logger = createLogger({ component: 'host', sink, output: { write: () => true } });
  const coordinator = await BatchCoordinator.start({ processor, logger });
  await new BatchFeed(coordinator.createFeed('f')).submit({ act: 'warn', n: 7 });
  await coordinator.shutdown();
  expect(recorded).toMatchObject([{ component: 'scripted', kind: 'model.blurred', kv: { n: 7 } }]);
});
