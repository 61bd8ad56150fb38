import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { HELPERS } from '@flight-companion/runtime';
import { REPOSITORY } from '@flight-companion/test-support';
import { expect, test } from 'vitest';

test('the architecture page lists every helper, with its limits', () => {
  const page = readFileSync(join(REPOSITORY, 'docs/architecture.md'), 'utf8');
  const listed = [...page.matchAll(/^\| `(\w+)` +\|(.*)\|$/gm)].map(([, name, cells]) => {
    const [type, , ...limits] = cells.split('|').map((cell) => cell.trim());
    return [name, type, ...limits];
  });
  expect(listed).toEqual(
    Object.entries(HELPERS).map(([name, { type, startMs, silenceMs, waitsOnDisk, firstMs, maxMs }]) => [
      name,
      type,
      `${startMs / 1000} s`,
      silenceMs === Infinity ? 'none' : `${silenceMs / 1000} s${waitsOnDisk ? '\\*' : ''}`,
      `${firstMs / 1000} to ${maxMs / 1000} s`,
    ]),
  );
});
