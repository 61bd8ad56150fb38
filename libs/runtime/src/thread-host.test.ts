import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { MessageChannel } from 'node:worker_threads';
import { tempDir, TestProcess, waitFor } from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { ThreadHost } from './index.js';

const HOUR_MS = 3_600_000;
const RUNTIME = JSON.stringify(new URL('../dist/index.js', import.meta.url));

function entryOf(source) {
  const path = join(tempDir(), 'thread.mjs');
  writeFileSync(path, `import { parentPort, workerData } from 'node:worker_threads';\n${source}`);
  return path;
}

function host(source, { silenceMs = HOUR_MS, ...options } = {}) {
  const seen = { messages: [], failures: [], signs: [] };
  const thread = new ThreadHost({
    name: 'test',
    entry: entryOf(source),
    onMessage: (message) => seen.messages.push(message),
    watch: {
      silenceMs,
      heard: (nextMs) => seen.signs.push(nextMs),
      fail: (failure) => seen.failures.push(failure),
    },
    ...options,
  });
  onTestFinished(() => thread.kill(0));
  return { thread, ...seen };
}

test('a thread gets its data, and stops when asked', async () => {
  const { thread, messages } = host(
    `parentPort.postMessage(workerData.n); parentPort.once('message', (order) => parentPort.postMessage(order));`,
    { data: { n: 1 } },
  );
  thread.send('stop');
  expect(await thread.stop(HOUR_MS)).toBe(true);
  expect(thread.exitCode).toBe(0);
  expect(messages).toEqual([1, 'stop']);
});

test.each([
  ['throws', `throw new Error('boom');`, { how: 'boom' }],
  ['exits', 'process.exit(7);', { how: 'it ended its thread with exit code 7' }],
  [
    'outgrows its heap',
    'for (let kept; ; ) kept = { kept };',
    { error: { code: 'ERR_WORKER_OUT_OF_MEMORY' } },
  ],
])('a thread that %s ends alone, and its host learns why', async (_, source, failure) => {
  const { thread, failures } = host(source, { heapLimits: { maxOldGenerationSizeMb: 32 } });
  await thread.gone;
  expect(failures).toMatchObject([failure]);
});

test("a thread's pulse is no message, and allows for its own period", async () => {
  const { messages, signs } = host(`import { keepPulse } from ${RUNTIME}; keepPulse();`, { silenceMs: 40 });
  await waitFor(() => signs.length >= 3);
  expect(signs.slice(0, 3)).toEqual([50, 50, 50]);
  expect(messages).toEqual([]);
});

test('a thread that spins misses its grace, is terminated, and is gone only after the clean-up', async () => {
  let finishCleanUp;
  const cleanUp = () =>
    new Promise((done) => {
      finishCleanUp = done;
    });
  const { thread } = host('for (;;);', { cleanUp });
  expect(await thread.stop(20)).toBe(false);
  await waitFor(() => finishCleanUp);
  expect(await thread.kill(20)).toBe(false);
  finishCleanUp();
  expect(await thread.kill(HOUR_MS)).toBe(true);
});

test('a thread inside a native call is abandoned, and is known to be still there', async () => {
  const fifo = join(tempDir(), 'fifo');
  execFileSync('mkfifo', [fifo]);
  const { thread } = host(
    `import { readFileSync } from 'node:fs'; import { keepPulse } from ${RUNTIME}; keepPulse(); readFileSync(workerData.fifo, 'utf8');`,
    {
      data: { fifo },
    },
  );
  const writer = await open(fifo, 'w');
  // More than a pipe holds, so the thread is then inside its read, which lasts until the close.
  await writer.writeFile('x'.repeat(2 ** 20));
  await waitFor(() => thread.isWaitingInKernel());
  const hasExited = await thread.kill(100);
  await writer.close();
  expect([hasExited, await thread.kill(HOUR_MS)]).toEqual([false, true]);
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
  expect(await thread.gone.then(() => [...closed])).toEqual(['log', 'output']);
  await waitFor(() => heard.length === 3);
  expect(heard.sort()).toEqual(['logged', 'stderr err\n', 'stdout out\n']);
});

test("the host's Node flags reach a thread only if it asks for them", async () => {
  const entry = entryOf('parentPort.postMessage(process.execArgv);');
  const main = join(tempDir(), 'main.mjs');
  writeFileSync(
    main,
    `import { ThreadHost } from ${RUNTIME};
    const options = { name: 't', entry: ${JSON.stringify(entry)}, watch: { fail() {} } };
    for (const inheritsFlags of [undefined, true])
      await new ThreadHost({ ...options, inheritsFlags, onMessage: (flags) => console.log(JSON.stringify(flags)) }).gone;`,
  );
  const script = new TestProcess(process.execPath, ['--no-deprecation', main]);
  expect(await script.exited).toBe(0);
  expect(script.jsonLines()).toEqual([[], ['--no-deprecation']]);
});
