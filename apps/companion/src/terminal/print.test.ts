import { compileModule, TestProcess } from '@flight-companion/test-support';
import { expect, test } from 'vitest';

const PIECES = 2000;

test.each([
  ['a file', '> /dev/null'],
  ['a pipe', '| cat > /dev/null'],
])('what has been written to %s is let go', async (_, redirection) => {
  const script = `
    const { write } = await import(process.argv[1]);
    for (let piece = 0; piece < ${PIECES}; piece++) await write(Buffer.alloc(10_000, 'x'));
    gc(), gc();
    console.error(process.memoryUsage().arrayBuffers / 10_000);`;
  const print = compileModule(new URL('print.ts', import.meta.url));
  const node = [process.execPath, '--expose-gc', '--input-type=module', '-e', script, print];
  const child = new TestProcess('sh', ['-c', `"$@" ${redirection}`, 'sh', ...node]);
  await child.exited;
  expect(parseFloat(child.stderr)).toBeLessThan(PIECES / 10);
});
