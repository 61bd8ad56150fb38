import { defineRecordKind } from '@flight-companion/contracts';
import { runtimeDir } from '@flight-companion/test-support';
import { Type } from '@sinclair/typebox';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { Drain } from './drain.fixture.js';
import { FdrClient } from './index.js';

function open(options = {}) {
  const dir = runtimeDir();
  const client = FdrClient.open({ producerId: 'p', runtimeDir: dir, capacityBytes: 65_536, ...options });
  const drain = new Drain(dir);
  onTestFinished(() => {
    client.close();
    drain.close();
  });
  return { client, drain };
}

const counting = (length) => Array.from({ length }, (_, index) => index);
const Numbers = Type.Array(Type.Number());
const asIs = (value) => value;

test.each([
  ['an array', Numbers, counting, asIs],
  ['a typed array', Numbers, (size) => Int16Array.from(counting(size)), (value) => [...value]],
  ['bytes', Type.Uint8Array(), (size) => Buffer.from(counting(size)), (value) => value.toString('base64')],
  ['text', Type.String(), (size) => 'x'.repeat(size), asIs],
  ['wide text', Type.String(), (size) => 'é'.repeat(size), asIs],
  [
    'objects',
    Type.Array(Type.Object({ n: Type.Number() })),
    (size) => counting(size).map((n) => ({ n })),
    asIs,
  ],
])(
  'a getter that gives %s is read once, wherever the ring runs out of room',
  (_, schema, make, asRecorded) => {
    const Kind = defineRecordKind(
      'k',
      Type.Object({ before: Type.Number(), value: schema, after: Type.String() }),
    );
    const sizes = fc.sample(fc.oneof(fc.nat(40), fc.nat(1500)), { numRuns: 600, seed: 1 });
    const { client, drain } = open();
    let reads = 0;
    for (const [index, size] of sizes.entries()) {
      const payload = {
        before: index,
        get value() {
          reads++;
          return make(size);
        },
        after: 'end',
      };
      expect(client.publish(Kind, payload, index % 2 ? { capturedAtNs: index } : undefined).ok).toBe(true);
      drain.read().release();
    }
    expect(reads).toBe(sizes.length);
    expect(drain.records.map(({ text, capturedNs }) => [text, Number(capturedNs ?? 0)])).toEqual(
      sizes.map((size, before) => [
        JSON.stringify({ before, value: asRecorded(make(size)), after: 'end' }),
        before % 2 ? before : 0,
      ]),
    );
  },
);

test('a record that outgrows the room is still checked to its end', () => {
  const Kind = defineRecordKind('k', Type.Object({ text: Type.String(), n: Type.Number() }));
  const { client, drain } = open();
  const text = 'x'.repeat(10_000);
  client.publish(Kind, { text: '', n: 0 });
  expect(client.publish(Kind, { text, n: 'one' }).message).toBe('k: n: expected a number, found "one"');
  expect(client.publish(Kind, { text: text.repeat(10), n: 1 }).code).toBe('too_large');
  expect(client.publish(Kind, { text, n: 2 }, { capturedAtNs: -1 }).code).toBe('invalid_payload');
  expect(drain.read().payloads).toEqual([{ text: '', n: 0 }]);
});

test.each([
  ['bytes', Type.Uint8Array()],
  ['numbers', Numbers],
])('a typed array of %s that understates its length overwrites no other record', (_, schema) => {
  class Understated extends Uint8Array {
    get length() {
      return 4;
    }
  }
  const Kind = defineRecordKind('k', schema);
  const { client, drain } = open({ overflow: 'drop_oldest' });
  for (let count = 0; count < 3000; count++) client.publish(Kind, Uint8Array.of(1, 2, 3, 4));
  client.publish(Kind, new Understated(3000).fill(255));
  drain.read();
  expect(drain.damage).toEqual([]);
  expect(drain.records.length).toBeGreaterThan(1000);
  expect(new Set(drain.records.slice(0, -1).map(({ text }) => text)).size).toBe(1);
});

const nested = (depth, wrap) => counting(depth).reduce(wrap, 1);
const Cube = Type.Array(Type.Array(Type.Array(Numbers)));
const cube = nested(4, (inner) => Array(1000).fill(inner));

// Each of these would take hours, or more memory than there is, to read to its end.
test.each([
  ['shared arrays', Type.Unknown(), nested(60, (half) => [half, half])],
  ['shared objects', Type.Unknown(), nested(60, (half) => ({ a: half, b: half }))],
  ['shared arrays of a declared type', Cube, cube],
  ['shared arrays after a value that is not JSON', Type.Tuple([Type.Unknown(), Cube]), [new Map(), cube]],
  ['long names', Type.Unknown(), Array(5000).fill({ ['x'.repeat(2 ** 20)]: 1 })],
  ['a sparse array', Type.Unknown(), Array(2 ** 31)],
  ['a text with a pattern', Type.String({ pattern: 'x*y' }), 'x'.repeat(2 ** 24)],
  ['a bigint', Type.BigInt(), 1n << (2n ** 28n)],
])('a payload far past the limit is refused as too large: %s', (_, schema, payload) => {
  expect(open().client.publish(defineRecordKind('k', schema), payload).code).toBe('too_large');
});
