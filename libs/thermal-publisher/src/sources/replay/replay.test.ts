import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readReplay } from '../../index.js';
import { parseTegrastats } from './tegrastats.js';

const line = (middle) =>
  `RAM 900/7620MB (lfb 4x4MB) CPU [3%@729,off] EMC_FREQ 2%@2133 ${middle} VDD_IN 4000mW/4000mW`;
const valuesOf = ({ cpu_temp_c, gpu_temp_c, measured_clock_mhz }) => [
  cpu_temp_c,
  gpu_temp_c,
  measured_clock_mhz,
];

function replay(text, path = join(tempDir(), 'log')) {
  writeFileSync(path, text);
  const { states, warnings } = readReplay(path, 5);
  return { states: [...states], warnings };
}

test.each([
  ['GR3D_FREQ 12%@306 CPU@40.5C PMIC@100C GPU@39C', [40.5, 39, 306]],
  ['GR3D_FREQ 99% cpu@51.125C gpu@50C tj@70C', [51.125, 50, null]],
  ['GR3D_FREQ 5%@[408,612] MCPU@44C BCPU@45C GPU@-256C', [45, null, 612]],
  ['GR3D_FREQ @[0,0,0] NVENC0_FREQ @665 cpu@-5.5C/34.8C', [-5.5, null, 0]],
  ['GR3D_FREQ 0%@305 GR3D2_FREQ 0%@510 CPU@33C GPU@32C GPU 0/0 CPU 311/311', [33, 32, 510]],
])('tegrastats: %s', (middle, expected) => {
  expect(valuesOf(parseTegrastats(`01-02-2026 10:00:00 ${line(middle)}`))).toEqual(expected);
});

test('a log cut at any character gives the right values or loses only that line, with a warning', () => {
  const path = join(tempDir(), 'log');
  const whole = line('GR3D_FREQ 12%@306 cpu@40.5C soc0@38C gpu@39.25C tj@41C');
  for (let length = 1; length <= whole.length; length++) {
    const { states, warnings } = replay(`${whole}\n${whole.slice(0, length)}`, path);
    for (const state of states) expect(valuesOf(state)).toEqual([40.5, 39.25, 306]);
    expect(states.length + warnings.length).toBe(2);
  }
});

test('a prompt, blank lines and CRLF change nothing, and tegrastats never claims to know the bit', () => {
  const lines = [line('CPU@40C'), line('CPU@41C')];
  const messy = replay(`\uFEFFpilot@orin:~$ sudo tegrastats\r\n${lines[0]}  \r\n\r\n${lines[1]}\r\n`);
  expect(messy.states).toEqual(replay(lines.join('\n')).states);
  expect(messy.states[1]).toMatchObject({
    cpu_temp_c: 41,
    is_throttle_known: false,
    thermal_throttle_active: false,
  });
  expect(messy.warnings).toEqual([expect.stringMatching(/log, line 1: it is neither/)]);
});

test('JSON lines of ThermalState come back as they are, also from an export', () => {
  const path = join(tempDir(), 'log');
  const temp = fc.option(fc.integer({ min: -40, max: 120 }));
  const states = fc.array(
    fc
      .tuple(temp, temp, fc.option(fc.nat(3000)), fc.option(fc.boolean()), fc.nat())
      .map(([cpu_temp_c, gpu_temp_c, measured_clock_mhz, bit, measured_at_ns]) => ({
        cpu_temp_c,
        gpu_temp_c,
        measured_clock_mhz,
        measured_at_ns,
        thermal_throttle_active: bit === true,
        is_throttle_known: bit !== null,
        is_telemetry_available: true,
      })),
    { minLength: 1 },
  );
  fc.assert(
    fc.property(states, fc.boolean(), (written, isExport) => {
      const lines = isExport
        ? [
            { kind: 'log', payload: {} },
            ...written.map((payload) => ({ kind: 'c7.thermal_sample', payload })),
          ]
        : written;
      expect(replay(lines.map((each) => JSON.stringify(each)).join('\n'), path)).toEqual({
        states: written,
        warnings: [],
      });
    }),
  );
});

test('a file with no reading is refused, naming the line and the cause', () => {
  expect(() =>
    replay('{"cpu_temp_c":"hot","gpu_temp_c":1,"measured_clock_mhz":1,"thermal_throttle_active":false}\n'),
  ).toThrow('line 1: cpu_temp_c: expected a number or null');
  expect(() => replay('')).toThrow('is empty');
});

test('the parser never throws', () => {
  fc.assert(
    fc.property(
      fc.string(),
      fc.string(),
      (a, b) => void parseTegrastats(`${a} ${line(`GR3D_FREQ ${b}@${a}C`)}`),
    ),
  );
});

const secondsOf = ({ states }) => states.map(({ measured_at_ns }) => measured_at_ns / 1e9);
const gapsOf = (replayed) => secondsOf(replayed).map((each, _, [first]) => Number((each - first).toFixed(3)));
const READING = line('GR3D_FREQ 0%@[305,611] cpu@40.5C gpu@39C');

test('more or less white space anywhere changes no value and no time', () => {
  const path = join(tempDir(), 'log');
  const words = `01-02-2026 10:00:00 ${READING}`.split(/ |(?<=%|,)|(?=@)/);
  const gaps = fc.array(fc.constantFrom(' ', '  ', '\t', '\u00A0'), { minLength: 40 });
  fc.assert(
    fc.property(gaps, (between) => {
      const replayed = replay(`${words.map((word, index) => word + between[index]).join('')}\n`, path);
      expect(replayed.states.map(valuesOf)).toEqual([[40.5, 39, 611]]);
      expect(secondsOf(replayed)).toEqual([Date.UTC(2026, 0, 2, 10) / 1000]);
      expect(replayed.warnings).toEqual([]);
    }),
  );
});

test.each([
  ['its own', ['12-31-2025 23:59:58', '01-01-2026 00:00:03'], 5],
  ['its own, of a board with no clock', ['12-31-1969 16:00:00', '12-31-1969 16:01:00'], 60],
  [
    'its own, from the journal',
    ['May 01 10:00:09 o t[1]: 05-01-2026 10:00:00', 'May 01 10:00:09 o t[1]: 05-01-2026 10:00:02'],
    2,
  ],
  ['short', ['Dec 31 23:59:58 orin tegrastats[7]:', 'Jan  1 00:00:03 orin tegrastats[7]:'], 5],
  ['short, on a leap day', ['Feb 29 23:59:59 orin t[7]:', 'Mar 01 00:00:00 orin t[7]:'], 1],
  ['short-precise', ['May 01 10:00:00.100000 orin t[7]:', 'May 01 10:00:00.350000 orin t[7]:'], 0.25],
  ['short-iso', ['2026-10-25T02:59:59+0200 orin t[7]:', '2026-10-25T02:00:01+01:00 orin t[7]:'], 2],
  ['short-full', ['Fri 2026-05-01 10:00:00 CEST orin t[7]:', 'Fri 2026-05-01 10:00:30 CEST orin t[7]:'], 30],
  ['short-monotonic', ['[   12.500000] orin t[7]:', '[12345.600000] orin t[7]:'], 12_333.1],
  ['short, over the winter', ['Nov 30 00:00:00 o t[7]:', 'Jan 05 00:00:00 o t[7]:'], 36 * 86_400],
  ['date +%s', ['1777629600', '1777629602.250000000'], 2.25],
  ["Python's logging", ['2026-05-01 10:00:00,100 INFO', '2026-05-01 10:00:00,600 INFO'], 0.5],
  ['short-unix', ['1777629600.000000 orin t[7]:', '1777629600.500000 orin t[7]:'], 0.5],
])('the times of a log are kept: %s', (_, prefixes, gap) => {
  const state = '{"cpu_temp_c":1,"gpu_temp_c":1,"measured_clock_mhz":1,"thermal_throttle_active":true}';
  for (const reading of [READING, state]) {
    const replayed = replay(`-- Boot 5f0c --\n${prefixes.map((each) => `${each} ${reading}\n`).join('')}`);
    expect(gapsOf(replayed)).toEqual([0, gap]);
    expect(replayed.warnings).toEqual([]);
    expect(secondsOf(replayed)[0]).toBeGreaterThanOrEqual(0);
  }
});

test.each([
  ['json', (entry) => JSON.stringify(entry)],
  ['json-pretty', (entry) => JSON.stringify(entry, null, '\t')],
  ['json-seq', (entry) => `\x1e${JSON.stringify(entry)}`],
])("the journal's %s is read as the lines that it holds", (_, print) => {
  const replayed = replay(
    [5e6, 7.5e6].map((us) => print({ __REALTIME_TIMESTAMP: String(us), MESSAGE: READING })).join('\n'),
  );
  expect(secondsOf(replayed)).toEqual([5, 7.5]);
  expect(valuesOf(replayed.states[1])).toEqual([40.5, 39, 611]);
});

test('a line with no readable date has the time of its neighbour, and a stump lends it none', () => {
  const prefixes = [
    '',
    '05-01-2026 10:00:00 ',
    '02-30-2026 10:00:01 ',
    '05-01-2026 10:00:02 RAM 1/2MB cpu@9905-01-2026 10:07:00 ',
  ];
  const replayed = replay(prefixes.map((prefix) => `${prefix}${READING}\n`).join(''));
  expect(gapsOf(replayed)).toEqual([0, 0, 0, 420]);
  expect(replayed.warnings).toEqual([
    expect.stringContaining('line 3: its date cannot be read'),
    expect.stringContaining('line 4: it begins'),
  ]);
});

const STATES = [60, 61, 62].map((cpu_temp_c) => ({
  cpu_temp_c,
  gpu_temp_c: 1,
  measured_clock_mhz: 2,
  thermal_throttle_active: true,
  note: 'a } and a \\" and NaN,',
}));

test.each([
  ['an array on one line', JSON.stringify(Array(100).fill(STATES).flat()), 300],
  ['an indented array', JSON.stringify(STATES, null, 2), 3],
  ['indented objects', STATES.map((state) => JSON.stringify(state, null, 2)).join('\n'), 3],
])('%s replays as JSON lines do', (_, text, count) => {
  const { states, warnings } = replay(text);
  expect(states.length).toEqual(count);
  expect(states.slice(0, 3)).toEqual(replay(STATES.map((state) => JSON.stringify(state)).join('\n')).states);
  expect(warnings).toEqual([]);
});

test('a prompt above an array costs no reading', () => {
  expect(replay(`$ cat log\n${JSON.stringify(STATES, null, 2)}`).states).toHaveLength(3);
});

test('an array cut at any character keeps its whole items, and says if it leaves a part out', () => {
  const path = join(tempDir(), 'log');
  const text = JSON.stringify(STATES, null, 1);
  for (let length = text.indexOf('\n }') + 3; length <= text.length; length++) {
    const kept = text.slice(0, length);
    const [opened, closed] = [/^ \{/gm, /^ \}/gm].map((brace) => kept.match(brace).length);
    const { states, warnings } = replay(kept, path);
    expect(states.length).toEqual(closed);
    expect(warnings.length).toEqual(opened - closed);
  }
});

test.each(['NaN', 'Infinity', '-Infinity', '"NaN"'])(
  '%s is an unknown value, and its line is kept',
  (value) => {
    const state = `{"cpu_temp_c": 99, "thermal_throttle_active": true, "gpu_temp_c": ${value}, "measured_clock_mhz": ${value}}`;
    for (const text of [state, `[${state}]`])
      expect(replay(text)).toMatchObject({
        states: [
          { cpu_temp_c: 99, gpu_temp_c: null, measured_clock_mhz: null, thermal_throttle_active: true },
        ],
        warnings: [],
      });
  },
);

test('any text is read or refused as unreadable', () => {
  const path = join(tempDir(), 'log');
  const pieces = [
    '[',
    '{',
    '}',
    '"',
    '\\',
    '\n',
    'NaN',
    ',',
    READING,
    '13-45-2026 25:61:00 ',
    'Feb 31 10:00:00 ',
    '0000-00-00T00:00:00+9999 ',
  ];
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...pieces)), (chosen) => {
      try {
        expect(secondsOf(replay(chosen.join(''), path)).every((each) => each >= 0)).toBe(true);
      } catch (error) {
        expect(error).toMatchObject({ code: 'input_unreadable' });
      }
    }),
  );
});

test.each([
  ['lines', 'RAM 1/2MB CPU@1C\n'.repeat(1_000_001)],
  ['items', `[${'{},'.repeat(1_000_000)}{}]`],
])('a file with too many %s is refused with the fix', (name, text) => {
  expect(() => replay(text)).toThrow(`over the limit of 1000000 ${name}. Check the path, or split the file.`);
});

const STATE = JSON.stringify(STATES[0]);

test.each([
  ['line', `${STATE}\n${'x '.repeat(2 ** 23)}\n${STATE}\n`],
  ['list in an item', `[${STATE},\n{"a":[${'0,'.repeat(2 ** 23)}0]},\n${STATE}]`],
  ['string in an item', `[${STATE},\n{"a":"${'\\"}'.repeat(2 ** 23)}"},\n${STATE}]`],
])('an enormous %s costs no other reading', (_, text) => {
  const { states, warnings } = replay(text);
  expect(states).toHaveLength(2);
  expect(warnings).toEqual([expect.stringMatching(/line 2: it is over \d+ characters long/)]);
});

test('the reading after the zeros of a power cut is kept, however many they are', () => {
  const { states, warnings } = replay(`${READING}\n${'\0'.repeat(2 ** 20)}${READING}\n`);
  expect(states).toHaveLength(2);
  expect(warnings).toEqual([]);
});
