import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { removeTree, runtimeDir } from './folders.js';
import { runScript } from './processes.js';
import { waitFor } from './waiting.js';

test('a folder is removed although a process adds a file to it meanwhile', async () => {
  const dir = runtimeDir();
  // So many that the removal takes longer than the writer needs to notice it.
  for (let index = 0; index < 20_000; index++) writeFileSync(join(dir, String(index)), '');
  const writer = runScript(`
    import { watch, writeFileSync } from 'node:fs';
    watch(${JSON.stringify(dir)}, () => {
      writeFileSync(${JSON.stringify(join(dir, 'late'))}, '');
      process.exit();
    });
    console.log('watching');`);
  await waitFor(() => writer.stdout);
  removeTree(dir);
  expect(existsSync(dir)).toBe(false);
});
