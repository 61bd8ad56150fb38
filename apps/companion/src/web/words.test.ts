import fc from 'fast-check';
import { expect, test } from 'vitest';
import { wrapped } from '../terminal/format.js';
import { splitAtFigures } from './units.js';
import { messageOf } from './words.js';

test("the companion's own messages get words, and a program's stay as they are", () => {
  const msg = 'vio is in FAULT: it was ended by SIGTERM, after printing: got SIGTERM.';
  expect(['worker.faulted', 'worker.output', 'my.own'].map((kind) => messageOf({ kind, msg }))).toEqual([
    'vio is faulty: it was ended by a request to stop, after printing: got SIGTERM.',
    msg,
    msg,
  ]);
});

test('splitting at figures and wrapping lose no character, and keep to their rules', () => {
  const words = fc.array(fc.constantFrom('19.1', 'V', 's', 'fell', 'x'.repeat(30), '1,024', 'MB.', '<b>'));
  fc.assert(
    fc.property(words, fc.integer({ min: 20, max: 60 }), (all, width) => {
      const text = all.join(' ');
      const lines = wrapped(all.join(' '), width);
      expect(splitAtFigures(text).join('')).toEqual(text);
      expect(lines.join(' ')).toEqual(text);
      expect(
        splitAtFigures(text).filter((part, index) => index % 2 === 0 && /\d (V|s|MB)/.test(part)),
      ).toEqual([]);
      expect(lines.join('\n')).not.toMatch(/\d\n(V|s|MB)/);
      expect(lines.filter((line) => line.length > width && line.includes(' '))).toEqual([]);
    }),
  );
});
