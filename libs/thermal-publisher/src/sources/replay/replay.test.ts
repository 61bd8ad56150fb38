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
