import fc from 'fast-check';
import { expect, test } from 'vitest';
import { InferredKinds } from './inferred-kinds.js';
import { parseLenient } from './lenient-json.js';
import { readLine } from './message.js';

test('standard JSON means what it always does, whatever its strings hold', () => {
  const tricky = fc.constantFrom('NaN', '"Infinity', '\\', '12345678901234567890', 0.12345678901234568, 1e21);
  fc.assert(
    fc.property(fc.array(fc.oneof(fc.jsonValue(), tricky)), (value) => {
      const expected = JSON.parse(JSON.stringify(value), (_, each) =>
        Number.isInteger(each) && !Number.isSafeInteger(each) && Math.abs(each) < 1e21 ? String(each) : each,
      );
      expect(parseLenient(JSON.stringify(value)).value).toEqual(expected);
    }),
    { numRuns: 1000 },
  );
});

test("Python's numbers keep their values", () => {
  expect(
    parseLenient('[NaN, Infinity, -Infinity, 9007199254740991, -9007199254740993, "NaN"]').value,
  ).toEqual([NaN, Infinity, -Infinity, 9007199254740991, '-9007199254740993', 'NaN']);
});

test.each([
  ['Loading model…', { text: 'Loading model…' }],
  ['{"level": "info"}', { text: '{"level": "info"}' }],
  [' 45%|██ {"type": "heartbeat"}', { text: ' 45%|██ ', message: { type: 'heartbeat' } }],
  [
    '{"type": "step", "step_index": 1, "reward": NaN}',
    {
      message: { type: 'step', step_index: 1, reward: NaN },
      json: '{"type":"step","step_index":1,"reward":"NaN"}',
    },
  ],
  [
    '{"type": "step", "step_index": 1, "rewad": 1}',
    { invalid: { type: 'step', problem: expect.stringContaining('Did you mean "reward"') } },
  ],
  [
    '{"type": "record", "kind": "a", "payl',
    { invalid: { type: 'record', problem: expect.stringContaining('cut short') } },
  ],
])('the line %s', (line, expected) => expect(readLine(line)).toEqual(expected));

test('no line makes the reader throw', () => {
  const message = fc.record(
    { type: fc.constantFrom('step', 'record', 'hello', 5), kind: fc.jsonValue(), payload: fc.jsonValue() },
    { requiredKeys: [] },
  );
  fc.assert(
    fc.property(
      fc.string(),
      fc.oneof(fc.string(), message.map(JSON.stringify)),
      fc.nat(200),
      (before, text, length) => void readLine(before + text.slice(0, length)),
    ),
    { numRuns: 1000 },
  );
});

test('an inferred kind accepts every payload that it is made for', () => {
  fc.assert(
    fc.property(fc.array(fc.jsonValue({ maxDepth: 3 }), { maxLength: 25 }), (payloads) => {
      const kinds = new InferredKinds();
      for (const payload of JSON.parse(JSON.stringify(payloads)))
        expect(kinds.kindFor('k', payload).explain(payload)).toBeUndefined();
    }),
    { numRuns: 300 },
  );
});

test('a steady kind keeps one schema with plottable fields, and built-in names are refused', () => {
  const kinds = new InferredKinds();
  const kind = kinds.kindFor('vio.pose', { x_m: 1, q: [0, 1], ok: true });
  expect(kinds.kindFor('vio.pose', { x_m: NaN, q: [] })).toBe(kind);
  expect(kind.schema.properties).toMatchObject({
    x_m: { type: 'number' },
    q: { items: { type: 'number' } },
    ok: { type: 'boolean' },
  });
  expect(kinds.kindFor('overrun', {})).toContain("companion's own");
});
