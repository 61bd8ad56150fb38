import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { tempDir, TestProcess } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { nodeCommand } from './node-command.js';

test('a quiet helper frees its garbage within minutes, and still exits by itself', async () => {
  const script = join(tempDir(), 'helper.mjs');
  writeFileSync(
    script,
    `import { collectGarbageRegularly } from ${JSON.stringify(new URL('../dist/index.js', import.meta.url).href)};
     const real = setInterval;
     globalThis.setInterval = (run, ms) => real(run, ms / 6000);
     const garbage = new WeakRef({});
     collectGarbageRegularly();
     setTimeout(() => console.log(garbage.deref() === undefined), 300);`,
  );
  const [node, ...args] = nodeCommand(pathToFileURL(script), 1);
  const helper = new TestProcess(node, args);
  expect(await helper.exited).toBe(0);
  expect(helper.stdout.trim()).toBe('true');
});
