import { builtinKinds, compileValidator, LinkState } from '@flight-companion/contracts';
import { ManualClock, memoryLogger } from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { LinkMonitor } from './index.js';

function setUp(others = {}) {
  const clock = new ManualClock();
  const logger = memoryLogger();
  const world = { answer: () => true, probedAtS: [], records: [] };
  const startNs = clock.monotonicNs();
  const probe = (signal) => {
    world.probedAtS.push((clock.monotonicNs() - startNs) / 1e9);
    return world.answer(signal);
  };
  const sink = {
    publish: (kind, payload) => {
      expect(kind).toBe(builtinKinds.LinkTransition);
      world.records.push(payload);
    },
  };
  const monitor = new LinkMonitor({
    config: { targets: [] },
    probes: { own: probe, ...others },
    clock,
    logger,
    sink,
  });
  onTestFinished(() => monitor.stop());
  const pass = async (seconds) => {
    for (let step = 0; step < seconds * 4; step++) {
      await new Promise(setImmediate);
      clock.advance(0.25);
    }
    await new Promise(setImmediate);
  };
  return { monitor, world, logger, pass, clock };
}

test('nothing is claimed at first; rounds follow the mode; transitions are logged, recorded and counted', async () => {
  const { monitor, world, logger, pass } = setUp();
  monitor.start();
  expect(monitor.current()).toMatchObject({ mode: 'unknown', since: null });
  await pass(15);
  world.answer = () => JSON.parse('{');
  await pass(36);
  expect(world.probedAtS.slice(0, 5)).toEqual([0, 10, 20, 22, 24]);
  expect(compileValidator(LinkState).parse(monitor.current(), 'state')).toMatchObject({
    mode: 'offline',
    probe_results: { own: false },
    transitions: 2,
    peer_prune_after_s: 30,
  });
  expect(world.records.map(({ to, failing }) => [to, failing])).toEqual([
    ['online', []],
    ['degraded', ['own']],
    ['offline', ['own']],
  ]);
  expect(logger.lines.map(({ level, kind }) => `${level} ${kind}`)).toEqual([
    'INFO link.online',
    'WARN link.degraded',
    'WARN link.offline',
  ]);
});

test('a reported failure brings a round forward, however often it is reported, and a silent probe times out', async () => {
  const { monitor, world, pass } = setUp();
  monitor.start();
  await pass(3);
  world.answer = () => new Promise(() => undefined);
  for (let report = 0; report < 100; report++) monitor.reportFailure();
  await pass(2);
  expect(world.probedAtS).toEqual([0, 3]);
  expect(monitor.current().mode).toBe('degraded');
});

test('capabilities that need the internet are withdrawn and restored, also when registered while offline', async () => {
  const { monitor, world, pass, logger } = setUp();
  const calls = [];
  const register = (name, requires_internet) =>
    monitor.register({
      name,
      requires_internet,
      onWithdrawn: () => calls.push(`-${name}`),
      onRestored: () => calls.push(`+${name}`),
    });
  register('local', false);
  register('early', true);
  register('removed', true)();
  monitor.register({
    name: 'broken',
    requires_internet: true,
    onWithdrawn: () => Promise.reject(new Error('no')),
  });
  world.answer = () => false;
  monitor.start();
  await pass(29);
  expect(calls).toEqual([]);
  await pass(2);
  register('late', true);
  expect(monitor.available()).toEqual(['local']);
  expect(calls).toEqual(['-early', '-late']);
  world.answer = () => true;
  await pass(12);
  expect(monitor.available().length).toBe(4);
  expect(calls.slice(2)).toEqual(['+early', '+late']);
  expect(logger.of('link.capability_failed').length).toBe(1);
});

test('a subscriber starts with the current state, a slow one ends on the newest, and stop aborts a probe', async () => {
  const { monitor, world, pass } = setUp();
  const slow = monitor.subscribe();
  expect((await slow.next()).value.mode).toBe('unknown');
  monitor.start();
  world.answer = () => false;
  await pass(41);
  let probing;
  world.answer = (signal) =>
    new Promise(() => {
      probing = signal;
    });
  await pass(1);
  monitor.stop();
  const rest = [];
  for await (const { mode } of slow) rest.push(mode);
  expect(rest).toEqual(['offline']);
  expect(probing.aborted).toBe(true);
});

test('a blocked target keeps nothing offline, is named once, and does not keep the rounds fast', async () => {
  const { monitor, world, pass, logger } = setUp({ blocked: () => Promise.reject(new Error('filtered')) });
  monitor.register({ name: 'tiles', requires_internet: true });
  world.answer = () => false;
  monitor.start();
  await pass(61);
  expect(monitor.available()).toEqual([]);
  expect(logger.of('link.target_failing')).toEqual([]);
  world.answer = () => true;
  await pass(10);
  expect(monitor.current().mode).toBe('offline');
  await pass(2);
  expect(monitor.current().mode).toBe('degraded');
  expect(monitor.available()).toEqual(['tiles']);
  await pass(120);
  expect(logger.of('link.target_failing')).toMatchObject([
    { level: 'WARN', msg: expect.stringMatching(/blocked always fails.*filtered/) },
  ]);
  expect(world.probedAtS.slice(-2)).toEqual([182, 192]);
});

test('a slow probe gets twice the time until it is fast again, and never more', async () => {
  const { monitor, world, pass, clock } = setUp();
  const takes = (seconds) => {
    world.answer = () => new Promise((done) => clock.at(clock.monotonicNs() + seconds * 1e9, done));
  };
  takes(3);
  monitor.start();
  await pass(60);
  expect(monitor.current()).toMatchObject({ mode: 'online', transitions: 1 });
  takes(0.25);
  await pass(20);
  takes(3);
  await pass(10);
  expect(monitor.current().mode).toBe('degraded');
  takes(4.5);
  await pass(45);
  expect(monitor.current().mode).toBe('offline');
});
