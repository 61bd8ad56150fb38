import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ByteWriter } from './byte-writer.js';

function written(values) {
  const out = new ByteWriter(1);
  for (const value of values) {
    out.number(value);
    out.byte(0x2c);
  }
  return out.written.toString().split(',').slice(0, -1);
}

const neighbours = (value) =>
  [-2n, -1n, 0n, 1n, 2n].map(
    (step) =>
      new Float64Array(new BigInt64Array(Float64Array.of(value).buffer).map((bits) => bits + step).buffer)[0],
  );
function expectAsJson(values) {
  expect(written(values)).toEqual(values.map((value) => JSON.stringify(value)));
}

test('a number is written as JSON.stringify writes it, at every size and length, and so are its neighbours', () => {
  const decimal = fc.tuple(
    fc.bigInt({ min: 10n ** 16n, max: 10n ** 17n - 1n }),
    fc.integer({ min: 1, max: 17 }),
    fc.integer({ min: -9, max: 18 }),
    fc.constantFrom('', '-'),
  );
  const value = fc
    .noBias(decimal)
    .map(([digits, length, exponent, sign]) =>
      Number(`${sign}0.${String(digits).slice(0, length)}e${exponent}`),
    );
  fc.assert(
    fc.property(fc.array(value, { minLength: 100 }), (values) => expectAsJson(values.flatMap(neighbours))),
    { numRuns: 400 },
  );
  fc.assert(fc.property(fc.array(fc.double({ noNaN: true, noDefaultInfinity: true })), expectAsJson));
});

test('so are the numbers round each power of two and of ten, and 32-bit floats', () => {
  const exponents = Array.from({ length: 120 }, (_, index) => index - 60);
  expectAsJson(
    exponents
      .flatMap((each) => [2 ** each, 3 * 2 ** each, Number(`1e${each}`), Math.fround(each / 7) || 1])
      .flatMap(neighbours),
  );
});
