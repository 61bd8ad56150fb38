import fc from 'fast-check';
import { expect, test } from 'vitest';
import { InferredKinds } from './inferred-kinds.js';
import { readLine, readTooLong } from './message.js';
import { OutputTail } from './output-tail.js';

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

test.each([10, 100, 1000])(
  '%d features keyed by changing ids leave the other fields plottable, in few bytes of schema',
  (count) => {
    const kinds = new InferredKinds();
    const used = new Set();
    for (let frame = 0; frame < 100; frame++) {
      const seen = Array.from({ length: count }, (_, id) => [frame * 5 + id, { u: 1, v: 2, depth_m: 3 }]);
      const payload = { frame, tracker: { features: Object.fromEntries(seen), rate_hz: 30 } };
      const kind = kinds.kindFor('k', payload);
      expect(kind.explain(payload)).toBeUndefined();
      used.add(kind);
    }
    expect([...used].reduce((sum, { schema }) => sum + JSON.stringify(schema).length, 0)).toBeLessThan(
      25_000,
    );
    expect([...used].at(-1).schema.properties).toMatchObject({
      frame: { type: 'number' },
      tracker: { properties: { rate_hz: { type: 'number' } } },
    });
  },
);

test.each([
  ['{"type":"record","kind":"k","payload":"x…x"}', 'record'],
  ['{"observation": [1, …2], "step_index": 1, "type": "step"}', 'step'],
  ['####…####', undefined],
])('the skipped line %s is of type %s', (excerpt, type) =>
  expect(readTooLong(2e6, excerpt).invalid.type).toBe(type),
);

test("the tail is the end of each stream, in order and within its limits, whatever the other stream's chatter", () => {
  const line = fc.record({
    stream: fc.constantFrom('stdout', 'stderr'),
    length: fc.oneof({ arbitrary: fc.nat(80), weight: 30 }, fc.nat(65_000)),
  });
  fc.assert(
    fc.property(fc.array(line, { maxLength: 600, size: 'max' }), (script) => {
      const printed = script.map(({ stream, length }, index) => ({
        stream,
        text: `${index} ${'x'.repeat(length)}`,
      }));
      const tail = new OutputTail();
      for (const { stream, text } of printed) tail.add(stream, text);
      const fits = (lines) =>
        lines.length <= 200 && lines.reduce((sum, { text }) => sum + text.length, 0) <= 65_536;
      const expected = printed.filter(({ stream }, index) =>
        fits(printed.slice(index).filter((each) => each.stream === stream)),
      );
      expect(tail.lines()).toEqual(expected);
    }),
    { numRuns: 30 },
  );
});
