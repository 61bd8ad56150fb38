import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { endingOfLabels, endingOfManifest, labelsOf } from '../server/labels.js';
import { CHUNK_BYTES } from '../server/window.js';
import { cutIntoChunks } from './chunks.js';
import { inSendingOrder } from './order.js';

test('however a file is read, it is cut alike: whole, and with only the first chunk short', () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.oneof(fc.nat(40_000), fc.constant(CHUNK_BYTES)), { maxLength: 6 }),
      async (sizes) => {
        const pieces = sizes.map((size) => randomBytes(size));
        const whole = Buffer.concat(pieces);
        const chunks = [];
        for await (const chunk of cutIntoChunks(pieces, whole.length)) chunks.push(chunk);
        expect(Buffer.concat(chunks).equals(whole)).toBe(true);
        expect(chunks).toHaveLength(Math.ceil(whole.length / CHUNK_BYTES));
        expect(chunks.slice(1).every(({ length }) => length === CHUNK_BYTES)).toBe(true);
      },
    ),
  ));

test('the manifest and the last segment go first, and the hashes last', () => {
  const names = [
    'manifest.json',
    'segment-1000000.mcap',
    'segment-000010.mcap',
    'segment-000009.mcap',
    'segment-000010.mcap.damaged',
    'manifest.sha256',
  ];
  expect(inSendingOrder(names.toSorted().map((name) => ({ name }))).map(({ name }) => name)).toEqual(names);
});

test('labels give back how a flight ended, and any manifest gives text or nothing', () => {
  const summary = fc.record({
    started_at: fc.constant('2026-01-02T03:04:05.000Z'),
    outcome: fc.constantFrom('crashed', null),
    exit_reason: fc.option(fc.string()),
    is_armed_at_end: fc.option(fc.boolean()),
  });
  fc.assert(
    fc.property(summary, (given) => {
      const incidents = [
        { summary: 'first', count: 2 },
        { summary: 'second', count: 1 },
      ];
      const labels = JSON.parse(JSON.stringify(labelsOf({ summary: given, incidents }, 'sender')));
      expect(endingOfLabels(labels)).toEqual({ ...given, incident_count: 3, first_incident: 'first' });
    }),
  );
  const manifest = fc.dictionary(fc.constantFrom('started_at', 'clock_offset_s', 'outcome'), fc.jsonValue());
  fc.assert(
    fc.property(fc.oneof(manifest, fc.jsonValue()), (given) => {
      const { started_at, outcome } = endingOfManifest(given);
      for (const value of [started_at, outcome])
        expect(value === null || typeof value === 'string').toBe(true);
    }),
  );
});
