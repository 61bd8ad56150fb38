import { LinkConfig, resolveConfig } from '@flight-companion/contracts';
import fc from 'fast-check';
import { expect, test } from 'vitest';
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
        const mayLeaveOffline = held(10, (each) => each < 2 && each < targets) && !isFlapping;
        let expected = before;
        if (isCutOff) expected = 'offline';
        else if (failing === 0 && (round === 0 || mayRecover)) expected = 'online';
        else if (before === 'offline' ? mayLeaveOffline : failing > 0) expected = 'degraded';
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
  [
    'offline ends 10 s after all but one pass, and a worse round starts those again',
    [
      [3, 31],
      [1, 10],
      [2, 1],
      [1, 20],
    ],
    ['0 degraded', '30 offline', '52 degraded'],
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
