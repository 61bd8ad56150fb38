import { MessageChannel } from 'node:worker_threads';
import { runScript } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { withTimeout } from './index.js';

const never = new Promise(() => undefined);

test('work that is in time gives its own value or error', async () => {
  expect(await withTimeout(0, 1)).toBe(1);
  expect(await withTimeout(60_000, Promise.resolve(2))).toBe(2);
  await expect(withTimeout(60_000, Promise.reject(new Error('its own')), () => 3)).rejects.toThrow('its own');
});

test('late work gives the fallback, or an error that names the limit', async () => {
  expect(await withTimeout(1, never, () => 'late')).toBe('late');
  await expect(withTimeout(20, never)).rejects.toThrow('it did not answer within 0.02 s');
});

test('an answer that arrived while this thread was paused is not late', async () => {
  const { port1, port2 } = new MessageChannel();
  // From an immediate, the event loop comes to its timers before it reads the port.
  await new Promise(setImmediate);
  const answer = withTimeout(1, new Promise((done) => port1.once('message', done)));
  port2.postMessage('here');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30);
  expect(await answer).toBe('here');
});

test('no timer keeps the process alive, and an error after the timeout does not end it', async () => {
  const script = runScript(`import { withTimeout } from '@flight-companion/runtime';
    await withTimeout(3_600_000, Promise.resolve());
    await withTimeout(3_600_000, Promise.reject(new Error('early'))).catch(() => undefined);
    await withTimeout(1, new Promise((_, fail) => setTimeout(fail, 100, new Error('late'))), () => undefined);`);
  expect(await script.exited).toBe(0);
  expect(script.stderr).toBe('');
});
