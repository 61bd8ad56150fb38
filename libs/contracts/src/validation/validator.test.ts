import { Type } from '@sinclair/typebox';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  builtinKinds,
  CompanionConfig,
  compileValidator,
  defineRecordKind,
  resolveConfig,
  ThermalState,
} from '../index.js';

const state = {
  cpu_temp_c: 40,
  gpu_temp_c: null,
  measured_clock_mhz: 306,
  thermal_throttle_active: false,
  is_throttle_known: true,
  is_telemetry_available: true,
  measured_at_ns: 1,
};

test('an error names the field, what was expected and what was found', () => {
  const { parse } = compileValidator(ThermalState);
  expect(parse(state, 'state')).toBe(state);
  expect(() => parse({ ...state, gpu_temp_c: 'hot' }, 'state')).toThrow(
    'state: gpu_temp_c: expected a number or null, found "hot"',
  );
  expect(() => parse({ ...state, measured_at_ns: undefined }, 'state')).toThrow(
    'measured_at_ns: expected an integer >= 0, found nothing',
  );
});

test('an error inside a nullable object or an array names the inner field', () => {
  const schema = Type.Object({
    fixes: Type.Array(Type.Union([Type.Object({ x_m: Type.Number() }), Type.Null()])),
  });
  expect(compileValidator(schema).explain({ fixes: [null, { x_m: true }] })).toMatchObject({
    field: 'fixes[1].x_m',
    expected: 'a number',
    found: 'true',
  });
});

test('monotonic times stay valid past 2^53', () => {
  expect(compileValidator(ThermalState).is({ ...state, measured_at_ns: 2 ** 60 })).toBe(true);
});

test('is and explain agree on any value', () => {
  const { is, explain } = compileValidator(ThermalState);
  const nearMiss = fc
    .tuple(fc.constantFrom(...Object.keys(state), 'extra'), fc.anything())
    .map(([key, value]) => ({ ...state, [key]: value }));
  fc.assert(
    fc.property(fc.oneof(fc.anything(), nearMiss), (value) => is(value) === (explain(value) === undefined)),
  );
});

test('the transition record has exactly its six fields', () => {
  expect(Object.keys(builtinKinds.ThermalTransition.schema.properties)).toEqual([
    'previous_state',
    'new_state',
    'gpu_temp_c',
    'cpu_temp_c',
    'measured_clock_mhz',
    'measured_at_ns',
  ]);
  expect(builtinKinds.ThermalTransition.schema.additionalProperties).toBe(false);
});

test('a payload number may be NaN or infinite whatever its bounds, and a finite one is still bounded', () => {
  const { explain } = defineRecordKind(
    'k',
    Type.Object({ p: Type.Optional(Type.Number({ minimum: 0, maximum: 1 })) }),
  );
  for (const p of [NaN, Infinity, -Infinity, 0.5, undefined]) expect(explain({ p })).toBeUndefined();
  expect(explain({ p: 2 })?.message).toBe('p: expected a number >= 0 and <= 1, found 2');
});

test('plain JSON Schema and recursive schemas work as kinds', () => {
  const mode = defineRecordKind(
    'k',
    Type.Object({ mode: Type.Unsafe({ type: 'string', enum: ['a', 'b'] }) }),
  );
  expect(mode.explain({ mode: 'a' })).toBeUndefined();
  expect(mode.explain({ mode: 'c' })?.message).toBe('mode: expected "a" or "b", found "c"');
  const tree = defineRecordKind(
    'k',
    Type.Recursive((This) => Type.Object({ v: Type.Number(), kids: Type.Array(This) })),
  );
  expect(tree.explain({ v: 1, kids: [{ v: NaN, kids: [] }] })).toBeUndefined();
  expect(tree.explain({ v: 1, kids: [{ v: 'x', kids: [] }] })?.field).toBe('kids[0].v');
});

test.each([
  ['../up', Type.Object({}), /name is 1 to 100 letters/],
  ['k', Type.Object({ at: Type.Date() }), /at is of type Date, which JSON cannot hold/],
  ['a b/c', Type.Object({}), /name is 1 to 100 letters/],
  ['k', undefined, /schema is missing/],
])('the kind %s with an unusable name or schema is refused where it is declared', (name, schema, message) => {
  expect(() => defineRecordKind(name, schema)).toThrow(message);
});

test('a config gets its defaults, and a misspelt key gets a suggestion', () => {
  const config = resolveConfig(CompanionConfig, { saturation: { deadline_s: 3 } }, 'file');
  expect(config).toMatchObject({
    saturation: { deadline_s: 3, on_trip: 'auto' },
    inference: { thermal_poll_hz: 1 },
  });
  expect(config.fdr.max_total_bytes).toBe(64 * 2 ** 30);
  expect(() => resolveConfig(CompanionConfig, { inference: { thermal_pol_hz: 2 } }, 'file')).toThrow(
    'file: inference.thermal_pol_hz is not a known field. Did you mean "thermal_poll_hz"?',
  );
});

test('every built-in kind has a schema that compiles', () => {
  for (const kind of Object.values(builtinKinds))
    expect(kind.explain(null)?.message).toContain('expected an object');
});

test.each([0, -1, NaN, '50'])(
  'an expected period of %s is refused where it is declared',
  (expectedPeriodMs) => {
    expect(() => defineRecordKind('k', Type.Null(), { expectedPeriodMs })).toThrow(
      /expectedPeriodMs: expected a number above 0/,
    );
  },
);
