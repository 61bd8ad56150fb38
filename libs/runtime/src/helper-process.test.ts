import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isAlive, runScript, tempDir, TestProcess, waitFor } from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { HelperProcess } from './index.js';

const node = (source, ...flags) => [process.execPath, ...flags, '-e', source];
const IDLE = 'setInterval(() => {}, 1000);';
const IMPORT = `import { HelperProcess } from '@flight-companion/runtime';`;

function host(command, options = {}) {
  const seen = { lines: [], messages: [], faults: [], restarts: [] };
  const helper = new HelperProcess({
    command,
    onLine: (line) => seen.lines.push(line),
    onMessage: (message) => seen.messages.push(message),
    onFault: (fault) => seen.faults.push(fault),
    onRestart: () => seen.restarts.push(helper.pid),
    ...options,
  });
  onTestFinished(() => helper.stop());
  return { helper, ...seen };
}

test('it has a process group of its own, and answers in lines and in messages', async () => {
  const { helper, lines, messages } = host(
    node(`process.stdin.pipe(process.stdout); process.on('message', ({ n }) => process.send({ n: n + 1 }));`),
  );
  helper.writeLine('温度'.repeat(50_000));
  expect(helper.send({ n: 1 })).toBe(true);
  await waitFor(() => lines.length + messages.length === 2);
  expect(lines).toEqual(['温度'.repeat(50_000)]);
  expect(messages).toEqual([{ n: 2 }]);
  const [, , group] = readFileSync(`/proc/${helper.pid}/stat`, 'latin1').split(') ')[1].split(' ');
  expect(Number(group)).toBe(helper.pid);
});

test.each([
  [
    'an exception',
    node(`throw new Error('no ' + 'weights')`),
    /^it exited with code 1: [^]*Error: no weights/,
  ],
  ['a signal', node(`process.kill(process.pid, 'SIGKILL')`), /^it was ended by SIGKILL$/],
  [
    'a full heap',
    node('for (const kept = []; ; ) kept.push({});', '--max-old-space-size=16'),
    // Without the native frames that follow, which could push the reason out of the tail.
    /^it was ended by SIG\w+: [^]*heap out of memory(?![^]*\d: 0x)/,
  ],
  [
    'a flood on standard error',
    ['sh', '-c', 'seq 100000 >&2; exit 3'],
    /^it exited with code 3: [\d\n]{1980,1993}\n100000$/,
  ],
  ['an endless line', ['cat', '/dev/zero'], /^it printed a line of over 1 MiB$/],
  ['a missing program', ['/no/such/program'], /^it could not be started: .*ENOENT/],
  // As for ENOMEM, spawn throws this one.
  ['an argument that is too long', ['true', 'x'.repeat(200_000)], /^it could not be started: .*E2BIG/],
])('%s is one fault that says why, and the helper stays down', async (_, command, message) => {
  const { helper, faults } = host(command);
  expect(faults).toEqual([]);
  await waitFor(() => faults.length > 0 && !helper.isAlive);
  await sleep(50);
  expect(faults).toMatchObject([{ message: expect.stringMatching(message), restartInMs: undefined }]);
  expect(helper.pid).toBeUndefined();
  expect(helper.send({})).toBe(false);
});

test('with no file descriptor left it is a fault, and the helper starts once there is one', async () => {
  const source = `${IMPORT} import { closeSync, openSync, writeSync } from 'node:fs';
    const held = [];
    try { for (;;) held.push(openSync('/dev/null')); } catch {}
    const helper = new HelperProcess({
      command: ['echo', 'running'],
      restart: { firstMs: 1 },
      onFault: ({ message }) => (held.splice(0).forEach((fd) => closeSync(fd)), writeSync(1, message + '\\n')),
      onLine: (line) => (writeSync(1, line), helper.stop()),
    });
    helper.writeLine('lost');`;
  const limited = ['-c', 'ulimit -n 200; exec "$0" --input-type=module -e "$1"', process.execPath, source];
  const script = new TestProcess('sh', limited);
  expect(await script.exited).toBe(0);
  expect(script.stdout).toEqual(expect.stringMatching(/^it could not be started: .*EMFILE\nrunning$/));
});

test('it is restarted after each back-off, each fault has only its own output, and a stop ends that', async () => {
  const { helper, faults, restarts } = host(['sh', '-c', 'echo $$ >&2'], {
    restart: { firstMs: 10, maxMs: 40 },
  });
  const first = helper.pid;
  await waitFor(() => faults.length >= 4);
  await helper.stop();
  const count = restarts.length;
  await sleep(200);
  expect(faults.slice(0, 4).map(({ stderrTail, restartInMs }) => [Number(stderrTail), restartInMs])).toEqual(
    [10, 20, 40, 40].map((delayMs, index) => [[first, ...restarts][index], delayMs]),
  );
  expect(restarts).toHaveLength(count);
});

test('a helper that its host finds faulty is killed with its children, reported once and replaced', async () => {
  const { helper, lines, faults, restarts } = host(['sh', '-c', 'sleep 1000 & echo $!; wait'], {
    restart: { firstMs: 1 },
  });
  const pids = [helper.pid, Number(await waitFor(() => lines[0]))];
  helper.fail('it is stale');
  await waitFor(() => lines.length === 2 && !pids.some(isAlive));
  expect(faults.map(({ message }) => message)).toEqual(['it is stale']);
  expect(restarts).toEqual([helper.pid]);
});

test('a stop hears the helper out within its grace, kills one that outlasts it, and is no fault', async () => {
  const polite = host(node(`process.on('message', () => process.send('bye', () => process.exit()));`));
  polite.helper.send('stop');
  await polite.helper.stop(3_600_000);
  const deaf = host(node(IDLE));
  const { pid } = deaf.helper;
  await deaf.helper.stop(20);
  await waitFor(() => !isAlive(pid));
  expect(polite.messages).toEqual(['bye']);
  expect(polite.faults).toEqual([]);
  expect(deaf.faults).toEqual([]);
});

test.each(['helper.release()', `process.kill(process.pid, 'SIGKILL')`])(
  'after %s the host can exit, and the helper sees its channel close and finishes alone',
  async (ending) => {
    const [go, done] = ['go', 'done'].map((name) => join(tempDir(), name));
    const helper = `process.on('disconnect', () => setInterval(() => {
        if (fs.existsSync(${JSON.stringify(go)})) (fs.writeFileSync(${JSON.stringify(done)}, ''), process.exit());
      }, 10));
      setTimeout(process.exit, 60_000);
      process.send('up');`;
    const script = runScript(
      `${IMPORT} const helper = new HelperProcess({ command: ${JSON.stringify(node(helper))}, onMessage: () => ${ending}, onFault: console.error });`,
    );
    await script.exited;
    expect(script.stderr).toBe('');
    expect(existsSync(done)).toBe(false);
    writeFileSync(go, '');
    await waitFor(() => existsSync(done));
  },
);
