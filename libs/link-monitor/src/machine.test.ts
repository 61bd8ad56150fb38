import {
  builtinKinds,
  compileValidator,
  LinkConfig,
  LinkState,
  resolveConfig,
} from '@flight-companion/contracts';
import { ManualClock, memoryLogger } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { LinkMonitor } from './index.js';
import { LinkMachine } from './machine.js';
import { parseTarget } from './probes/target.js';

const TIMINGS = { offline_after_s: 30, online_after_s: 10, flap_window_s: 60 };

test('each mode is entered exactly when its rule says, and bad news is never held back', () => {
  const spells = fc.array(fc.tuple(fc.nat(3), fc.constantFrom(1, 1, 6, 7, 17)), { maxLength: 25 });
  const enteredWhileFlapping = new Set();
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 4 }), spells, (targets, script) => {
      const machine = new LinkMachine(TIMINGS);
      const failures = script.flatMap(([failing, rounds]) => Array(rounds).fill(Math.min(failing, targets)));
      const transitions = [];
      for (const [round, failing] of failures.entries()) {
        // Rounds are 2 s apart.
        const held = (seconds, holds) =>
          round >= seconds / 2 && failures.slice(round - seconds / 2, round + 1).every(holds);
        const before = machine.mode;
        const mode = machine.onRound(
          Array.from({ length: targets }, (_, index) => index >= failing),
          round * 2e9,
        );
        const isFlapping = transitions.filter((at) => round - at < 30).length > 3;
        const mayRecover = held(10, (each) => each === 0) && !isFlapping;
        const isCutOff = held(30, (each) => each >= 2 || each === targets);
        const expected =
          failing > 0
            ? before === 'offline' || isCutOff
              ? 'offline'
              : 'degraded'
            : round === 0 || mayRecover
              ? 'online'
              : before;
        expect(mode).toBe(expected);
        if (isFlapping && mode !== before) enteredWhileFlapping.add(mode);
        if (round > 0 && mode !== before) transitions.push(round);
      }
    }),
    // Chance hardly ever has a link flap and then stay down.
    {
      numRuns: 1000,
      examples: [
        [
          3,
          [
            [0, 1],
            [1, 1],
            [0, 7],
            [1, 1],
            [0, 7],
            [3, 17],
          ],
        ],
      ],
    },
  );
  // Without such rounds, nothing above would show that the hold lets bad news through.
  expect([...enteredWhileFlapping].sort()).toEqual(['degraded', 'offline']);
});

/** Each spell is how many of three targets fail, and for how many seconds. Gives each change of mode, with its time. */
function changesIn(...spells) {
  const machine = new LinkMachine(TIMINGS);
  return spells
    .flatMap(([failing, seconds]) => Array(seconds).fill([0, 1, 2].map((index) => index >= failing)))
    .flatMap((results, atS) =>
      machine.mode === machine.onRound(results, atS * 1e9) ? [] : `${atS} ${machine.mode}`,
    );
}

test.each([
  [
    'one failing target is never offline',
    [
      [0, 5],
      [1, 100],
    ],
    ['0 online', '5 degraded'],
  ],
  [
    'two are, after 30 s',
    [
      [0, 5],
      [2, 31],
    ],
    ['0 online', '5 degraded', '35 offline'],
  ],
  [
    'a better round starts those 30 s again',
    [
      [2, 30],
      [1, 1],
      [2, 31],
    ],
    ['0 degraded', '61 offline'],
  ],
  [
    'online needs 10 s with no failure',
    [
      [3, 31],
      [0, 10],
      [3, 1],
      [0, 11],
    ],
    ['0 degraded', '30 offline', '52 online'],
  ],
])('%s', (_, spells, changes) => expect(changesIn(...spells)).toEqual(changes));

test('a flapping link is held back from online, and never from degraded or offline', () => {
  const flapping = [
    [0, 1],
    [1, 1],
    [0, 11],
    [1, 1],
    [0, 11],
  ];
  const fourChanges = ['0 online', '1 degraded', '12 online', '13 degraded', '24 online'];
  expect(changesIn(...flapping, [1, 1], [0, 60])).toEqual([...fourChanges, '25 degraded', '72 online']);
  expect(changesIn(...flapping, [3, 31])).toEqual([...fourChanges, '25 degraded', '55 offline']);
});

test('the default targets are two DNS servers and two HTTPS hosts', () => {
  const targets = resolveConfig(LinkConfig, {}, 'link').targets.map(parseTarget);
  expect(targets.map((target) => target.server ?? target.url.href)).toEqual([
    '1.1.1.1:53',
    '8.8.8.8:53',
    'https://cloudflare.com/',
    'https://quad9.net/',
  ]);
});

test.each([
  ['127.0.0.1:5353', '127.0.0.1:5353'],
  ['::1', '[::1]:53'],
  ['[::1]:54', '[::1]:54'],
  ['localhost:8443', 'https://localhost:8443/'],
  ['http://[::1]/x', 'http://[::1]/x'],
])('the target %s is %s', (text, expected) =>
  expect(parseTarget(text).server ?? parseTarget(text).url.href).toBe(expected),
);

test('a target is understood or refused as bad config, and its name holds no secret', () => {
  for (const text of ['ftp://x', '127.0.0.1:99999', '300.1.1.1', 'two words'])
    expect(() => parseTarget(text)).toThrow('is not valid');
  expect(parseTarget('https://pilot:secret@localhost/up?key=secret').name).toBe('https://localhost/up');
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...'1.:[]/a@ ') }), (text) => {
      try {
        parseTarget(text);
      } catch (error) {
        expect(error.code).toBe('invalid_config');
      }
    }),
    { numRuns: 1000 },
  );
});

function setUp() {
  const clock = new ManualClock();
  const logger = memoryLogger();
  const world = { answer: () => true, probedAtS: [], records: [] };
  const startNs = clock.monotonicNs();
  const probe = (signal) => (
    world.probedAtS.push((clock.monotonicNs() - startNs) / 1e9),
    world.answer(signal)
  );
  const sink = {
    publish: (kind, payload) => (expect(kind).toBe(builtinKinds.LinkTransition), world.records.push(payload)),
  };
  const monitor = new LinkMonitor({ config: { targets: [] }, probes: { own: probe }, clock, logger, sink });
  onTestFinished(() => monitor.stop());
  const pass = async (seconds) => {
    for (let step = 0; step < seconds * 4; step++) {
      await new Promise(setImmediate);
      clock.advance(0.25);
    }
    await new Promise(setImmediate);
  };
  return { monitor, world, logger, pass };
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
  expect([world.probedAtS, monitor.current().mode]).toEqual([[0, 3], 'degraded']);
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
  expect([monitor.available(), calls]).toEqual([['local'], ['-early', '-late']]);
  world.answer = () => true;
  await pass(12);
  expect([monitor.available().length, calls.slice(2), logger.of('link.capability_failed').length]).toEqual([
    4,
    ['+early', '+late'],
    1,
  ]);
});

test('a subscriber starts with the current state, a slow one ends on the newest, and stop aborts a probe', async () => {
  const { monitor, world, pass } = setUp();
  const slow = monitor.subscribe();
  expect((await slow.next()).value.mode).toBe('unknown');
  monitor.start();
  world.answer = () => false;
  await pass(41);
  let probing;
  world.answer = (signal) => new Promise(() => (probing = signal));
  await pass(1);
  monitor.stop();
  const rest = [];
  for await (const { mode } of slow) rest.push(mode);
  expect([rest, probing.aborted]).toEqual([['offline'], true]);
});
