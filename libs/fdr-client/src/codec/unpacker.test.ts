// The layouts that only other languages write. tools/conformance has their records from real clients.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ByteWriter } from './byte-writer.js';
import { isLayout, MACHINE_TYPES } from './layout.js';
import { buildUnpacker } from './unpacker.js';

function unpack(layout, bytes) {
  const out = new ByteWriter(16);
  buildUnpacker(layout)({ view: new DataView(Uint8Array.from(bytes).buffer), at: 0, end: bytes.length }, out);
  return out.written.toString();
}

const small = (min) => fc.option(fc.integer({ min, max: 4 }), { nil: undefined });
const { layout } = fc.letrec((tie) => ({
  layout: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(
      fc.record({ t: fc.constantFrom(...MACHINE_TYPES) }),
      fc.record({ t: fc.constantFrom('text', 'bytes'), size: small(1) }),
      fc.record({ t: fc.constant('tagged'), names: fc.array(fc.string({ unit: 'binary' })) }),
    ),
    fc.record({ t: fc.constant('array'), of: tie('layout'), count: small(1), gap: small(0) }),
    fc.record({
      t: fc.constant('object'),
      fields: fc.array(
        fc.record({ name: fc.string(), optional: fc.boolean(), skip: small(0), of: tie('layout') }),
        { minLength: 1, maxLength: 3 },
      ),
    }),
  ),
}));

test('garbage bytes give valid JSON or a RangeError, and nothing else', () => {
  // Mostly small counts and known tags, so that decoding gets somewhere.
  const piece = fc.oneof(
    fc.nat(3).map((count) => [count, 0, 0, 0]),
    fc.tuple(fc.nat(24)),
    fc.tuple(fc.nat(255)),
  );
  let decoded = 0;
  fc.assert(
    fc.property(layout, fc.array(piece, { maxLength: 60, size: 'max' }), (shape, pieces) => {
      expect(isLayout(shape)).toBe(true);
      try {
        JSON.parse(unpack(shape, pieces.flat()));
        decoded++;
      } catch (error) {
        expect(error).toBeInstanceOf(RangeError);
      }
    }),
    { numRuns: 3000 },
  );
  expect(decoded).toBeGreaterThan(500);
});

test('a 64-bit integer keeps its value through JSON.parse', () => {
  const edges = fc.constantFrom(2n ** 53n - 1n, 2n ** 53n, 2n ** 53n + 1n, -(2n ** 53n) - 1n);
  fc.assert(
    fc.property(fc.oneof(edges, fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n)), (value) => {
      const bytes = new Uint8Array(BigInt64Array.of(value).buffer);
      const read = ['i64', 'u64'].map((t) => BigInt(JSON.parse(unpack({ t }, bytes))));
      expect(read).toEqual([value, BigInt.asUintN(64, value)]);
    }),
  );
});

test.each([
  { t: 'text', size: 0 },
  { t: 'array', count: 0, of: { t: 'u8' } },
  { t: 'array', gap: -1, of: { t: 'u8' } },
  { t: 'object', fields: [{ name: 'a', optional: false, skip: -1, of: { t: 'u8' } }] },
  { t: 'tagged', names: [1] },
  { t: 'constructor' },
])('%j, with which decoding might never end, is no layout', (bad) => expect(isLayout(bad)).toBe(false));

test.each([
  ['endless empty rows', [23, 7, 2, 255, 255, 255, 255, 0, 0, 0, 0]],
  ['lists 100 deep', [...Array(100).fill([21, 1, 0, 0, 0]).flat(), 16]],
])('a tagged value of %s is refused', (_, bytes) => {
  expect(() => unpack({ t: 'tagged', names: [] }, bytes)).toThrow(RangeError);
});
