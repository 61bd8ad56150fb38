import { builtinKinds, defineRecordKind } from '@flight-companion/contracts';
import { Type } from '@sinclair/typebox';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RECORD_HEADER_BYTES } from '../ring-format.js';
import { ByteWriter } from './byte-writer.js';
import { isLayout } from './layout.js';
import { compilePacker } from './packer.js';
import { PackTarget } from './pack-target.js';
import { scratch } from './scratch.js';
import { buildUnpacker } from './unpacker.js';

const asJson = (value) =>
  JSON.stringify(value, (_, each) => {
    if (each instanceof Uint8Array) return Buffer.from(each).toString('base64');
    if (each instanceof Int16Array) return [...each];
    return typeof each === 'bigint' || (typeof each === 'number' && !Number.isFinite(each))
      ? String(each)
      : each;
  });
const text = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary' }),
  fc.constantFrom('\ud800', '"\\\n', 'é'.repeat(300), 'a'.repeat(300)),
);
const key = fc.oneof(
  fc.stringMatching(/^[a-z]{1,5}$/),
  fc.constantFrom('"];process.exit();//', '\u2028', 'a.b', '${x}'),
);

/** A schema, and a generator of its values. */
const { shape } = fc.letrec((tie) => ({
  shape: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(
      [Type.Number(), fc.double()],
      [
        Type.Number({ minimum: -5, exclusiveMaximum: 5 }),
        fc.oneof(fc.double({ min: -5, max: 4.9 }), fc.constant(Infinity)),
      ],
      [Type.Integer(), fc.maxSafeInteger()],
      [Type.Boolean(), fc.boolean()],
      [Type.BigInt(), fc.bigInt(1n - 2n ** 64n, 2n ** 64n - 1n)],
      [Type.Uint8Array(), fc.uint8Array()],
      [Type.Array(Type.Integer()), fc.int16Array()],
      [Type.String(), text],
      [Type.String({ maxLength: 3, pattern: '^a*$' }), fc.constantFrom('', 'aaa')],
      [Type.Union([Type.Literal('x"'), Type.Literal(-3), Type.Null()]), fc.constantFrom('x"', -3, null)],
    ),
    tie('shape').map(([schema, values]) =>
      schema.anyOf ? [schema, values] : [Type.Union([schema, Type.Null()]), fc.option(values)],
    ),
    tie('shape').map(([schema, values]) => [
      Type.Array(schema, { maxItems: 4 }),
      fc.array(values, { maxLength: 4 }),
    ]),
    fc
      .array(tie('shape'), { minLength: 1, maxLength: 3 })
      .map((items) => [Type.Tuple(items.map(([s]) => s)), fc.tuple(...items.map(([, v]) => v))]),
    fc
      .uniqueArray(fc.tuple(key, tie('shape'), fc.boolean()), {
        minLength: 1,
        maxLength: 4,
        selector: ([name]) => name,
      })
      .map((fields) => [
        Type.Object(
          Object.fromEntries(
            fields.map(([name, [schema], optional]) => [name, optional ? Type.Optional(schema) : schema]),
          ),
        ),
        fc.record(Object.fromEntries(fields.map(([name, [, values]]) => [name, values])), {
          requiredKeys: fields.filter(([, , optional]) => !optional).map(([name]) => name),
        }),
      ]),
  ),
}));

const inScratch = (pack, value) => pack(value, scratch, RECORD_HEADER_BYTES, scratch.bytes.length);

function unpack(layout, view, at, end) {
  const out = new ByteWriter(16);
  const input = { view, at, end };
  buildUnpacker(layout)(input, out);
  return { json: out.written.toString(), at: input.at };
}

test('any value of any compiled schema comes back as the JSON of that value', () => {
  const cases = shape.chain(([schema, values]) => fc.tuple(fc.constant(schema), values));
  fc.assert(
    fc.property(cases, ([schema, value]) => {
      const { layout, pack } = compilePacker(schema);
      const stored = JSON.parse(JSON.stringify(layout));
      const end = inScratch(pack, value);
      expect(isLayout(stored)).toBe(true);
      expect(unpack(stored, scratch.view, RECORD_HEADER_BYTES, end)).toEqual({
        json: asJson(value),
        at: end,
      });
    }),
    { numRuns: 1500 },
  );
});

test('with any amount of room, a value is packed whole or refused, and no byte outside the room is written', () => {
  const cases = shape.chain(([schema, values]) => fc.tuple(fc.constant(schema), values));
  const outcomes = new Set();
  fc.assert(
    fc.property(
      cases,
      fc.double({ min: 0, max: 1.2, noNaN: true }),
      fc.nat(16),
      ([schema, value], share, less) => {
        const { layout, pack, spareBytes } = compilePacker(schema);
        const needed = inScratch(pack, value) + spareBytes;
        const target = new PackTarget(new ArrayBuffer(16 * (needed + 8)), 0, 16 * (needed + 8));
        for (const limit of [Math.floor(needed * share), needed - less, needed].map((at) =>
          Math.max(24, at),
        )) {
          target.bytes.fill(0xa5);
          const end = pack(value, target, 24, limit);
          const outside = Buffer.concat([target.bytes.subarray(0, 24), target.bytes.subarray(limit)]);
          expect(outside.every((byte) => byte === 0xa5)).toBe(true);
          outcomes.add(end >= 0);
          if (end >= 0) expect(unpack(layout, target.view, 24, end).json).toBe(asJson(value));
        }
      },
    ),
    { numRuns: 1500 },
  );
  expect(outcomes.size).toBe(2);
});

test('text of any script that ends near the end of the room is whole or refused, never cut', () => {
  const { layout, pack } = compilePacker(Type.String());
  const outcomes = new Set();
  for (const character of ['a', 'é', '€', '🛩', '\ud800']) {
    for (const text of [character + 'a'.repeat(80), 'a'.repeat(80) + character]) {
      for (const spare of [0, 1, 2, 3, 4, 5, 100]) {
        const end = pack(text, scratch, 0, 4 + text.length + spare);
        outcomes.add(end < 0 ? 'refused' : 'whole');
        if (end >= 0) expect(JSON.parse(unpack(layout, scratch.view, 0, end).json)).toBe(text);
      }
    }
  }
  expect(outcomes).toEqual(new Set(['whole', 'refused']));
});

test('the compiled path never accepts what the schema refuses', () => {
  const strangers = fc.oneof(
    fc.jsonValue({ maxDepth: 2 }),
    fc.constantFrom(5, 1.5, 'aaaa', 'b', [1, 2, 3, 4, 5]),
    shape.chain(([, values]) => values),
  );
  fc.assert(
    fc.property(shape, strangers, ([schema], value) => {
      if (inScratch(compilePacker(schema).pack, value) >= 0)
        expect(defineRecordKind('k', schema).explain(value)).toBeUndefined();
    }),
    { numRuns: 2000 },
  );
});

test('garbage bytes give valid JSON or a RangeError, and nothing else', () => {
  fc.assert(
    fc.property(shape, fc.uint8Array({ max: 3, maxLength: 60 }), ([schema], bytes) => {
      try {
        JSON.parse(unpack(compilePacker(schema).layout, new DataView(bytes.buffer), 0, bytes.length).json);
      } catch (error) {
        expect(error).toBeInstanceOf(RangeError);
      }
    }),
    { numRuns: 1000 },
  );
});

test('numbers are written as JSON.stringify writes them', () => {
  const numbers = fc.oneof(
    fc.double(),
    fc.maxSafeInteger(),
    fc.integer().map((n) => n / 1000),
    fc.integer({ min: -999, max: 999 }).map((n) => n / 100),
  );
  fc.assert(
    fc.property(numbers, (value) => {
      const out = new ByteWriter(1);
      out.number(value);
      expect(out.written.toString()).toBe(asJson(value));
    }),
    { numRuns: 20_000, examples: [[1e9], [1e15 - 1], [0.001], [-0], [1999999.999]] },
  );
});

test('the thermal kinds take the compiled path', () => {
  for (const kind of [builtinKinds.ThermalTransition, builtinKinds.ThermalSample])
    expect(compilePacker(kind.schema)).toBeDefined();
});

test.each([
  [{ t: 'object', fields: [] }],
  [{ t: 'array', of: { t: 'tuple', items: [] } }],
  [{ t: 'code' }],
  [{ t: 'enum', values: [{}] }],
])('the layout %j is refused', (layout) => expect(isLayout(layout)).toBe(false));
