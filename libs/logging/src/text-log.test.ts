import { memoryLogger } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LineSplitter, TextLog } from './index.js';

test('lines are the same wherever the chunks end, and one over the limit is skipped alone', () => {
  const line = fc.string({ unit: fc.constantFrom('a', 'é', '温', '🛸', ' '), maxLength: 12 });
  fc.assert(
    fc.property(
      fc.array(fc.tuple(line, fc.constantFrom('\n', '\r\n', '\r'))),
      line,
      fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 }),
      (lines, last, sizes) => {
        const seen = [];
        const splitter = new LineSplitter(20, {
          onLine: (text) => seen.push(text),
          onTooLong: (bytes) => seen.push(bytes),
        });
        const bytes = Buffer.from(lines.flat().join('') + last);
        for (let at = 0, turn = 0; at < bytes.length; turn++) {
          const size = sizes[turn % sizes.length];
          splitter.push(bytes.subarray(at, at + size));
          at += size;
        }
        splitter.end();
        const expected = [...lines.map(([text]) => text), last].filter(Boolean);
        expect(seen).toEqual(
          expected.map((text) => (Buffer.byteLength(text) > 20 ? Buffer.byteLength(text) : text)),
        );
      },
    ),
    { numRuns: 500 },
  );
});

test('a flood of lines is cut, and logged plus counted is all of them', () => {
  const logger = memoryLogger();
  const log = new TextLog(logger, 'out');
  for (let n = 0; n < 5000; n++) log.line('x', 'stdout');
  log.flush();
  expect(logger.of('out').length).toBeLessThan(500);
  expect(logger.of('out').length + logger.of('out_suppressed')[0].kv.count).toBe(5000);
});

test('a line that is too long is known by its two ends, wherever the chunks end', () => {
  const text = Array.from({ length: 600 }, (_, index) => index).join(' ');
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 3000 }), fc.integer({ min: 1, max: 2000 }), (size, maxBytes) => {
      const seen = [];
      const splitter = new LineSplitter(maxBytes, { onTooLong: (_, excerpt) => seen.push(excerpt) });
      for (let at = 0; at < text.length; at += size) splitter.push(Buffer.from(text.slice(at, at + size)));
      splitter.end();
      const [head, tail] = seen[0].split('…');
      expect(head.length).toBeGreaterThanOrEqual(Math.min(256, maxBytes));
      expect(text.startsWith(head)).toBe(true);
      expect(tail).toEqual(text.slice(-256));
    }),
  );
});
