import { Type } from '@sinclair/typebox';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ByteWriter } from './codec/byte-writer.js';
import { compilePacker } from './codec/packer.js';
import { shortestFloat32 } from './codec/shortest.js';
import { Numbers, kindOf, roundTripper } from './sensor-data.fixture.js';

const asJson = (value) =>
  JSON.stringify(value, (_, each) =>
    typeof each === 'number' && !Number.isFinite(each) ? String(each) : each,
  );

test('every typed array is recorded as its numbers, at any alignment, packed or not', () => {
  const trip = roundTripper();
  const fields = { pad: Type.String(), v: Numbers, after: Type.Boolean() };
  const kinds = [Type.Object(fields), Type.Object(fields, { minProperties: 1 })].map(kindOf);
  expect(kinds.map(({ schema }) => compilePacker(schema) !== undefined)).toEqual([true, false]);
  const arrays = fc.oneof(
    ...['float64', 'float32', 'int32', 'uint32', 'int16', 'uint16', 'int8', 'uint8', 'uint8Clamped'].map(
      (type) => fc[`${type}Array`](),
    ),
  );
  fc.assert(
    fc.property(fc.constantFrom(...kinds), fc.stringMatching(/^a{0,8}$/), arrays, (kind, pad, whole) => {
      const v = whole.subarray(1);
      const numbers = Array.from(v, (each) => (v instanceof Float32Array ? shortestFloat32(each) : each));
      expect(trip(kind, { pad, v, after: true }).text).toBe(asJson({ pad, v: numbers, after: true }));
    }),
    { numRuns: 500 },
  );
});

test('a float32 is written with the fewest digits that give it back', () => {
  fc.assert(
    fc.property(
      fc.oneof(
        fc.float({ noNaN: true, noDefaultInfinity: true }),
        fc.tuple(fc.integer(), fc.nat(16)).map(([digits, scale]) => Math.fround(digits / 10 ** scale)),
      ),
      (value) => {
        const fewest = [1, 2, 3, 4, 5, 6, 7, 8, 9].find(
          (digits) => Math.fround(Number(value.toPrecision(digits))) === value,
        );
        const found = shortestFloat32(value);
        const out = new ByteWriter(1);
        out.float32(value);
        expect(Math.fround(found)).toEqual(value);
        expect(out.written.toString()).toEqual(JSON.stringify(found));
        expect(
          Math.abs(found)
            .toExponential()
            .replace(/\.|e.*/g, '').length,
        ).toBeLessThanOrEqual(fewest);
      },
    ),
    {
      numRuns: 20_000,
      examples: [0.1, 16777216, 3.4e38, 1e-45, 123456.79, 1e10].map((each) => [Math.fround(each)]),
    },
  );
});

test.each([
  ['a tuple', Type.Tuple([Type.Number(), Type.Integer()]), Float32Array.of(0.5, 2), '[0.5,2]'],
  ['nullable items', Type.Array(Type.Union([Type.Number(), Type.Null()])), Int8Array.of(-1), '[-1]'],
  ['rows', Type.Array(Numbers), [Uint8Array.of(1), Float64Array.of(2), [3]], '[[1],[2],[3]]'],
  ['a record', Type.Record(Type.String(), Numbers), { a: Buffer.of(1, 2) }, '{"a":[1,2]}'],
  ['bytes', Type.Uint8Array(), Buffer.from('xhello').subarray(1), '"aGVsbG8="'],
  ['bytes in a record', Type.Record(Type.String(), Type.Uint8Array()), { a: Buffer.of(255) }, '{"a":"/w=="}'],
  [
    'bigints',
    Type.Array(Type.BigInt()),
    [-(2n ** 63n), 0n, 2n ** 64n - 1n],
    '["-9223372036854775808","0","18446744073709551615"]',
  ],
  ['a bigint past 64 bits', Type.BigInt(), 2n ** 64n, '"18446744073709551616"'],
  ['a BigInt64Array', Type.Array(Type.BigInt({ maximum: 5n })), BigInt64Array.of(-7n), '["-7"]'],
  [
    'the variant of a union that its tag names',
    Type.Union([
      Type.Object({ is: Type.Literal('jpeg'), v: Type.Uint8Array() }),
      Type.Object({ is: Type.Literal('row'), v: Numbers }),
    ]),
    { is: 'row', v: Uint8Array.of(1) },
    '{"is":"row","v":[1]}',
  ],
  [
    'a recursive schema',
    Type.Recursive((This) => Type.Object({ v: Type.Uint8Array(), kids: Type.Array(This) })),
    { v: Buffer.of(0), kids: [{ v: Buffer.of(1), kids: [] }] },
    '{"v":"AA==","kids":[{"v":"AQ==","kids":[]}]}',
  ],
])('sensor data is recorded exactly as %s', (_, schema, payload, text) => {
  expect(kindOf(schema).explain(payload)).toBeUndefined();
  expect(roundTripper()(kindOf(schema), payload).text).toBe(text);
});

test.each([
  [
    Type.Array(Type.Number({ maximum: 100 })),
    Uint8Array.of(1, 200),
    'v[1]: expected a number <= 100, found 200',
  ],
  [Type.Array(Type.Integer()), Float32Array.of(0.5), 'v[0]: expected an integer, found 0.5'],
  [
    Type.Array(Type.Number(), { maxItems: 1 }),
    Int16Array.of(1, 2),
    'v: expected an array of at most 1 items',
  ],
  [Type.Array(Type.String()), new Float32Array(0), 'v: expected an array, found a Float32Array'],
  [Numbers, new DataView(new ArrayBuffer(8)), 'found a DataView'],
  [Type.Uint8Array({ maxByteLength: 1 }), Buffer.of(1, 2), 'v: expected a Uint8Array of at most 1 bytes'],
  [Type.Uint8Array(), [1], 'v: expected a Uint8Array'],
  [Type.BigInt({ minimum: 0n }), -1n, 'v: expected a bigint >= 0'],
  [Type.Unknown(), Buffer.of(1), 'v: expected JSON data, found Uint8Array. Declare it in the schema'],
])('sensor data that breaks its schema is refused, with the place: %#', (schema, v, message) => {
  expect(roundTripper()(kindOf(Type.Object({ v: schema })), { v })).toMatchObject({
    code: 'invalid_payload',
    message: expect.stringContaining(message),
  });
});

test('a captured time is kept exactly, on both paths, and one that is no time is refused', () => {
  const trip = roundTripper();
  const kinds = [Type.String(), Type.Unknown()].map(kindOf);
  fc.assert(
    fc.property(
      fc.constantFrom(...kinds),
      fc.string(),
      fc.oneof(fc.maxSafeNat(), fc.bigInt(0n, 2n ** 63n - 1n), fc.constant(undefined)),
      (kind, text, capturedAtNs) => {
        expect(trip(kind, text, { capturedAtNs })).toMatchObject({
          text: JSON.stringify(text),
          capturedNs: capturedAtNs === undefined ? undefined : BigInt(capturedAtNs),
        });
      },
    ),
  );
  for (const capturedAtNs of [NaN, -1, -1n, Infinity, '5', null])
    expect(trip(kinds[0], '', { capturedAtNs }).message).toContain(
      'capturedAtNs: expected monotonic nanoseconds',
    );
});

test('a kind that the recorder would not understand is refused at publish', () => {
  expect(roundTripper()({ ...kindOf(Type.Null()), name: 'no spaces' }, null).code).toBe('invalid_payload');
});
