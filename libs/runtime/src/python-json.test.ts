import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parsePythonJson } from './python-json.js';

const parse = (text) => parsePythonJson(text, 'as_text');

test('standard JSON means what it always does, whatever its strings hold', () => {
  const tricky = fc.constantFrom('NaN', '"Infinity', '\\', '12345678901234567890', 0.12345678901234568, 1e21);
  fc.assert(
    fc.property(fc.array(fc.oneof(fc.jsonValue(), tricky)), (value) => {
      const expected = JSON.parse(JSON.stringify(value), (_, each) =>
        Number.isInteger(each) && !Number.isSafeInteger(each) && Math.abs(each) < 1e21 ? String(each) : each,
      );
      expect(parse(JSON.stringify(value)).value).toEqual(expected);
    }),
    { numRuns: 1000 },
  );
});

test("Python's numbers keep their values", () => {
  expect(parse('[NaN, Infinity, -Infinity, 9007199254740991, -9007199254740993, "NaN"]').value).toEqual([
    NaN,
    Infinity,
    -Infinity,
    9007199254740991,
    '-9007199254740993',
    'NaN',
  ]);
});

test('a large integer is rounded where a number is wanted', () => {
  expect(parsePythonJson('[1700000000000000001, NaN]', 'rounded').value).toEqual([1.7e18, NaN]);
});

test.each(['{NaN: 1}', '[NaN', '[1NaN]', 'nan'])('%s is not JSON even so', (text) => {
  expect(parse(text)).toBeUndefined();
});
