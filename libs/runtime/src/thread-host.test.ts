import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { MessageChannel } from 'node:worker_threads';
import { tempDir, TestProcess, waitFor } from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { ThreadHost } from './index.js';

const HOUR_MS = 3_600_000;

function entryOf(source) {
  const path = join(tempDir(), 'thread.mjs');
  writeFileSync(path, `import { parentPort, workerData } from 'node:worker_threads';\n${source}`);
  return path;
}

function host(source, options = {}) {
  const seen = { messages: [], errors: [] };
  const thread = new ThreadHost({
    name: 'test',
    entry: entryOf(source),
    onMessage: (message) => seen.messages.push(message),
    onError: (error) => seen.errors.push(error),
    ...options,
  });
  onTestFinished(() => thread.abandon());
  return { thread, ...seen };
}

test('a thread gets its data, its start is its first message, and it stops when asked', async () => {
  const { thread, messages } = host(
    `parentPort.postMessage(workerData.n); parentPort.once('message', (order) => parentPort.postMessage(order));`,
    { data: { n: 1 } },
  );
  expect(await thread.started(HOUR_MS)).toBe(1);
  thread.send('stop');
  expect(await thread.stop(HOUR_MS)).toBe(true);
  expect(await thread.exited).toBe(0);
  expect(messages).toEqual([1, 'stop']);
});

test.each([
  ['throws', `throw new Error('boom');`, 1, [{ message: 'boom' }]],
  ['exits', 'process.exit(7);', 7, []],
  ['outgrows its heap', 'for (let kept; ; ) kept = { kept };', 1, [{ code: 'ERR_WORKER_OUT_OF_MEMORY' }]],
])('a thread that %s ends alone, and its host learns why', async (_, source, code, expected) => {
  const { thread, errors } = host(source, { heapLimits: { maxOldGenerationSizeMb: 32 } });
  expect([await thread.started(HOUR_MS), await thread.exited, errors]).toMatchObject([
    'exited',
    code,
    expected,
  ]);
});

test('a thread that spins misses its start and its grace, and is terminated', async () => {
  const { thread } = host('for (;;);');
  expect(await thread.started(20)).toBe('timed_out');
  expect(await thread.stop(20)).toBe(false);
  expect(await thread.exited).toEqual(expect.any(Number));
});

test('a thread inside a native call is abandoned, and is known to be still there', async () => {
  const fifo = join(tempDir(), 'fifo');
  execFileSync('mkfifo', [fifo]);
  const { thread } = host(`import { readFileSync } from 'node:fs'; readFileSync(workerData.fifo, 'utf8');`, {
    data: { fifo },
  });
  const writer = await open(fifo, 'w');
  // More than a pipe holds, so the thread is then inside its read, which lasts until the close.
  await writer.writeFile('x'.repeat(2 ** 20));
  const hasExited = await thread.abandon(100);
  await writer.close();
  expect([hasExited, await thread.abandon(HOUR_MS)]).toEqual([false, true]);
});

test('its log port and what it prints reach the host, and both are closed before the exit is known', async () => {
  const { port1, port2 } = new MessageChannel();
  const heard = [];
  const closed = [];
  port1.once('message', (text) => heard.push(text));
  const { thread } = host(
    `workerData.logger.port.postMessage('logged'); console.log('out'); console.error('err');`,
    {
      log: { handle: { port: port2 }, close: () => closed.push('log') },
      output: {
        follow: (source, stream) => source.on('data', (text) => heard.push(`${stream} ${text}`)),
        flush: () => closed.push('output'),
      },
    },
  );
  expect(await thread.exited.then(() => [...closed])).toEqual(['log', 'output']);
  await waitFor(() => heard.length === 3);
  expect(heard.sort()).toEqual(['logged', 'stderr err\n', 'stdout out\n']);
});

test("the host's Node flags reach a thread only if it asks for them", async () => {
  const entry = entryOf('parentPort.postMessage(process.execArgv);');
  const main = join(tempDir(), 'main.mjs');
  writeFileSync(
    main,
    `import { ThreadHost } from ${JSON.stringify(new URL('../dist/index.js', import.meta.url))};
    const options = { name: 't', entry: ${JSON.stringify(entry)}, onMessage() {}, onError: console.error };
    for (const inheritsFlags of [undefined, true])
      console.log(JSON.stringify(await new ThreadHost({ ...options, inheritsFlags }).started(60_000)));`,
  );
  const script = new TestProcess(process.execPath, ['--no-deprecation', main]);
  expect(await script.exited).toBe(0);
  expect(script.jsonLines()).toEqual([[], ['--no-deprecation']]);
});
