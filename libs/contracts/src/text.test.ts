import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readTextFile } from './index.js';

const ENCODINGS = [
  (text) => Buffer.from(text),
  (text) => Buffer.from(`\uFEFF${text}`),
  (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
];

test('every encoding and line ending gives the same text', () => {
  const path = join(tempDir(), 'file');
  const lines = fc.array(fc.string({ unit: fc.constantFrom('a', ' ', '°', '温', '🛸'), minLength: 1 }));
  fc.assert(
    fc.property(
      lines,
      fc.constantFrom(...ENCODINGS),
      fc.constantFrom('\n', '\r\n', '\r'),
      (rest, encode, ending) => {
        writeFileSync(path, encode(['#', ...rest].join(ending)));
        expect(readTextFile(path, 2 ** 20)).toBe(['#', ...rest].join('\n'));
      },
    ),
  );
});

test('a huge file, an endless one and a missing one are refused with the cause', () => {
  const path = join(tempDir(), 'file');
  writeFileSync(path, '');
  truncateSync(path, 2 ** 36);
  expect(() => readTextFile(path, 2 ** 20)).toThrow('over the limit of 1 MiB');
  expect(() => readTextFile('/dev/zero', 2 ** 20)).toThrow('over the limit');
  expect(() => readTextFile(`${path}x`, 1)).toThrow('there is no such file');
});
