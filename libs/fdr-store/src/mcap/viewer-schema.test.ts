import { join } from 'node:path';
import { builtinKinds, defineRecordKind } from '@flight-companion/contracts';
import { Type } from '@sinclair/typebox';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { realDisk, withFile } from '../disk.js';
import { RecorderFixture } from '../recorder.fixture.js';
import { Fields, forEachRecord, Op, parseChannel } from './records.js';
import { scan } from './scan.js';
import { viewerSchema } from './viewer-schema.js';

/** What Lichtblick's parser demands: one plain type for each field, and no array or base64 directly in an array. */
function opensInLichtblick(schema, allowed = ['object']) {
  const plain = ['number', 'integer', 'string', 'boolean', 'object'];
  if (!allowed.includes(schema.type) || 'oneOf' in schema) return false;
  if (schema.type === 'array') return !schema.items.contentEncoding && opensInLichtblick(schema.items, plain);
  return (
    schema.type !== 'object' ||
    (!!schema.properties &&
      Object.values(schema.properties).every((field) => opensInLichtblick(field, [...plain, 'array'])))
  );
}

const plain = (schema) => JSON.parse(JSON.stringify(schema));

test.each(Object.values(builtinKinds))(
  '$name opens in Lichtblick with every field declared',
  ({ schema }) => {
    const safe = viewerSchema(plain(schema));
    expect(opensInLichtblick(safe)).toBe(true);
    expect(Object.keys(safe.properties)).toEqual(Object.keys(schema.properties));
  },
);

test('the exact transition schema would not open, and the recorded one plots its nullable numbers', () => {
  const exact = plain(builtinKinds.ThermalTransition.schema);
  expect(opensInLichtblick(exact)).toBe(false);
  expect(viewerSchema(exact).properties.gpu_temp_c).toEqual({ type: 'number' });
});

test('the rows of a matrix declare their items by index, and bytes are base64', () => {
  const bytes = { type: 'string', contentEncoding: 'base64' };
  const row = Type.Array(Type.Number(), { maxItems: 2 });
  const { properties } = viewerSchema(
    plain(
      Type.Object({
        matrix: Type.Array(row),
        pairs: Type.Array(Type.Tuple([Type.Integer(), Type.Number()])),
        jpeg: bytes,
      }),
    ),
  );
  const rows = {
    type: 'array',
    items: { type: 'object', properties: { 0: { type: 'number' }, 1: { type: 'number' } } },
  };
  expect(properties).toEqual({ matrix: rows, pairs: rows, jpeg: bytes });
});

test('any schema at all gives one that opens', () => {
  const { node } = fc.letrec((tie) => ({
    node: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(
        fc.jsonValue({ maxDepth: 1 }),
        fc.constantFrom(
          Type.Number(),
          Type.Null(),
          Type.Literal('a'),
          Type.Unknown(),
          Type.Ref('x'),
          { type: ['string', 'null'] },
          { enum: [1, 'a'] },
          { type: 'string', contentEncoding: 'base64' },
        ),
      ),
      fc.record({
        type: fc.constant('object'),
        properties: fc.dictionary(fc.string({ maxLength: 1 }), tie('node'), { maxKeys: 3 }),
      }),
      fc.record({
        type: fc.constant('array'),
        items: fc.oneof(tie('node'), fc.array(tie('node'), { maxLength: 2 })),
      }),
      fc.dictionary(fc.constantFrom('anyOf', 'allOf', 'oneOf'), fc.array(tie('node'), { maxLength: 3 })),
    ),
  }));
  fc.assert(
    fc.property(
      node,
      (field) =>
        opensInLichtblick(viewerSchema(plain({ type: 'object', properties: { field } }))) &&
        opensInLichtblick(viewerSchema(plain(field))),
    ),
    { numRuns: 2000 },
  );
});

test('a segment has the viewer schema in its Schema record, and the exact one in its channel', () => {
  const Fix = defineRecordKind('fix', Type.Object({ x_m: Type.Union([Type.Number(), Type.Null()]) }));
  const fixture = new RecorderFixture().start();
  fixture.client('p').publish(Fix, { x_m: null });
  const found = {};
  withFile(realDisk, join(fixture.seal().dir, 'segment-000000.mcap'), (file) => {
    for (const { records } of [...scan(file, { isOwn: true })].filter(({ type }) => type === 'chunk')) {
      forEachRecord(records, (opcode, start, end) => {
        const fields = new Fields(records.subarray(start + 2, end));
        if (opcode === Op.schema && fields.text() === 'fix')
          found.schema = [fields.text(), JSON.parse(fields.text())];
        const channel = opcode === Op.channel && parseChannel(records.subarray(start, end));
        if (channel && channel.topic === 'fix')
          found.exact = JSON.parse(channel.metadata.get('exact_schema'));
      });
    }
  });
  expect(found).toEqual({
    schema: ['jsonschema', { type: 'object', properties: { x_m: { type: 'number' } } }],
    exact: plain(Fix.schema),
  });
});
