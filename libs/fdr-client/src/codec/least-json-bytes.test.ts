import fc from 'fast-check';
import { expect, test } from 'vitest';
import { leastJsonBytes } from './least-json-bytes.js';

test('no value that fits a limit as JSON is counted as over it', () => {
  fc.assert(
    fc.property(fc.oneof(fc.jsonValue(), fc.bigInt()), (value) => {
      const bytes = Buffer.byteLength(JSON.stringify(typeof value === 'bigint' ? String(value) : value));
      expect(leastJsonBytes(value, bytes)).toBeLessThanOrEqual(bytes);
    }),
  );
});
