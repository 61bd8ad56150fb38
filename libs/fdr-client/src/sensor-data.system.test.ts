import { Type } from '@sinclair/typebox';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_FIXED_TEXT_BYTES } from './codec/json-size.js';
import { Numbers, kindOf, roundTripper } from './sensor-data.fixture.js';

test('at the limits of size, whatever publish accepts the recorder decodes', { timeout: 120_000 }, () => {
  const trip = roundTripper();
  const name = (length) => 'n'.repeat(length);
  /** A schema, one item of it, and the item's packed bytes. */
  const items = fc
    .integer({ min: 1, max: 300 })
    .chain((length) =>
      fc.constantFrom(
        [Type.Object({ [name(length)]: Type.Boolean() }), { [name(length)]: false }, 1],
        [Type.Union([Type.Literal(name(length)), Type.Literal('a')]), name(length), 2],
        [
          Type.Object({ [name(length)]: Type.Optional(Type.String()) }),
          { [name(length)]: '\u0001\u0002' },
          7,
        ],
        [
          Type.Tuple([Type.Object({ [name(length)]: Numbers }), Type.BigInt()]),
          [{ [name(length)]: Int8Array.of(-128) }, -1n],
          14,
        ],
        [
          Type.Union([Type.Object({ [name(length)]: Type.Uint8Array() }), Type.Null()]),
          { [name(length)]: Buffer.of(1) },
          6,
        ],
        [Type.Number(), -1.2345678901234567e-100, 8],
      ),
    );
  const outcomes = new Set();
  fc.assert(
    fc.property(
      items,
      fc.integer({ min: -3, max: 3 }),
      fc.constantFrom(0, 0, 0.5, 4),
      fc.option(fc.nat(), { nil: undefined }),
      ([schema, item, bytes], step, factor, capturedAtNs) => {
        const kind = kindOf(Type.Array(schema));
        const textBytes = trip(kind, [item]).text.length - 1;
        const atLimit = Math.min(MAX_FIXED_TEXT_BYTES / textBytes, (2 ** 20 - 32) / bytes);
        const count = Math.floor(atLimit * (factor || 1)) + step;
        const { text, code } = trip(kind, Array(count).fill(item), { capturedAtNs });
        outcomes.add(code ?? 'recorded');
        if (text !== undefined) expect(text.length).toBe(count * textBytes + 1);
        // Nothing is refused that is well within both limits.
        if (factor === 0.5) expect(code).toBeUndefined();
      },
    ),
    { numRuns: 40 },
  );
  expect(outcomes).toEqual(new Set(['recorded', 'too_large']));
  // Far more than the recorder takes from any client.
  const Wide = kindOf(Type.Array(Type.Object({ [name(200)]: Type.Boolean() })));
  expect(trip(Wide, Array(500_000).fill({ [name(200)]: true })).message).toContain(
    'field names and constants alone',
  );
});
