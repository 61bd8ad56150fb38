import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { systemClock } from '@flight-companion/contracts';
import { compileModule } from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { SharedSnapshot } from './shared-snapshot.js';

test('a reader never sees parts of two writes', async () => {
  const reader = new SharedSnapshot();
  const compiled = compileModule(new URL('shared-snapshot.ts', import.meta.url));
  const source = `import(${JSON.stringify(compiled)}).then(({ SharedSnapshot }) => {
    const writer = new SharedSnapshot(require('node:worker_threads').workerData);
    for (let n = 0; ; n++) writer.write({ reboots: n, mode: String(n).repeat(1 + (n % 90)) });
  });`;
  const thread = new Worker(source, { eval: true, workerData: reader.memory });
  onTestFinished(() => thread.terminate());
  await once(thread, 'online');
  const seen = new Map();
  for (const untilMs = performance.now() + 30_000; seen.size < 2000 && performance.now() < untilMs;) {
    const { reboots, mode } = reader.read();
    if (mode !== null) seen.set(reboots, mode);
  }
  expect(seen.size).toBeGreaterThan(10);
  expect([...seen].filter(([n, mode]) => mode !== String(n).repeat(1 + (n % 90)))).toEqual([]);
});

test('what a stuck writer has left is unknown', () => {
  const writer = new SharedSnapshot();
  const reader = new SharedSnapshot(writer.memory);
  writer.write({ is_armed: true });
  expect(reader.read().is_armed).toBe(true);
  writer.write({ is_armed: true }, systemClock.monotonicNs() - 6e9);
  expect(reader.read()).toMatchObject({ is_connected: false, is_armed: null });
});
