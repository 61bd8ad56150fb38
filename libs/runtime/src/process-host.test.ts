import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isAlive, runScript, tempDir, TestProcess, waitFor } from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { ProcessHost, Supervisor } from './index.js';

const node = (source, ...flags) => [process.execPath, ...flags, '-e', source];
const IDLE = 'setInterval(() => {}, 1000);';
const IMPORT = `import { ProcessHost, Supervisor } from '@flight-companion/runtime';`;

/** The first launch is `helper`. By default there is no other. */
function host(command, rules = { maxRestarts: 0 }) {
  const seen = { lines: [], messages: [], faults: [], pids: [] };
  const launch = (watch) => {
    const helper = new ProcessHost({
      command,
      watch,
      onLine: (line) => seen.lines.push(line),
      onMessage: (message) => seen.messages.push(message),
    });
    seen.pids.push(helper.pid);
    return helper;
  };
  const supervisor = new Supervisor(
    { startMs: Infinity, silenceMs: Infinity, firstMs: 1, maxStuck: 1, ...rules },
    { launch, onFault: (fault) => seen.faults.push(fault) },
  );
  onTestFinished(() => supervisor.close()?.kill());
  return { supervisor, helper: supervisor.current, ...seen };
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
  [
    'an exit that leaves its pipes open in a child',
    ['sh', '-c', 'setsid sleep 3 & exit 4'],
    /^it exited with code 4$/,
  ],
  ['an endless line', ['cat', '/dev/zero'], /^it printed a line of over 1 MiB$/],
  ['a missing program', ['/no/such/program'], /^it could not be started: .*ENOENT/],
  // As for ENOMEM, spawn throws this one.
  ['an argument that is too long', ['true', 'x'.repeat(200_000)], /^it could not be started: .*E2BIG/],
])('%s is one fault that says why, and the helper stays down', async (_, command, message) => {
  const { supervisor, helper, faults } = host(command);
  expect(faults).toEqual([]);
  await waitFor(() => faults.length > 0 && !helper?.isAlive);
  await sleep(50);
  expect(faults).toMatchObject([{ message: expect.stringMatching(message), restartInMs: undefined }]);
  expect(supervisor.status).toMatchObject({ state: 'given_up', pid: null });
  expect(helper?.send({})).toBeFalsy();
});

test('with no file descriptor left it is a fault, and the helper starts once there is one', async () => {
  const source = `${IMPORT} import { closeSync, openSync, writeSync } from 'node:fs';
    const held = [];
    try { for (;;) held.push(openSync('/dev/null')); } catch {}
    const onLine = (line) => (writeSync(1, line), supervisor.close().kill());
    const supervisor = new Supervisor({ startMs: 60_000, firstMs: 1, maxStuck: 1 }, {
      launch: (watch) => new ProcessHost({ command: ['echo', 'running'], watch, onLine }),
      onFault: ({ message }) => (held.splice(0).forEach((fd) => closeSync(fd)), writeSync(1, message + '\\n')),
    });
    supervisor.current?.writeLine('lost');`;
  const limited = ['-c', 'ulimit -n 200; exec "$0" --input-type=module -e "$1"', process.execPath, source];
  const script = new TestProcess('sh', limited);
  expect(await script.exited).toBe(0);
  expect(script.stdout).toEqual(expect.stringMatching(/^it could not be started: .*EMFILE\nrunning$/));
});

test('each fault has only the output of its own process', async () => {
  const { faults, pids } = host(['sh', '-c', 'echo $$ >&2'], { maxRestarts: 2 });
  await waitFor(() => faults.length === 3);
  expect(faults.map(({ stderrTail }) => Number(stderrTail))).toEqual(pids);
});

test.each([
  ['is found faulty', (supervisor) => supervisor.fail({ how: 'it is stale' }), 'it is stale'],
  ['is killed', ({ current }) => process.kill(current.pid, 'SIGKILL'), 'it was ended by SIGKILL'],
])('a helper that %s ends with its children, is reported once and replaced', async (_, end, message) => {
  const { supervisor, helper, lines, faults } = host(['sh', '-c', 'sleep 1000 & echo $!; wait'], {});
  const pids = [helper.pid, Number(await waitFor(() => lines[0]))];
  end(supervisor);
  await waitFor(() => lines.length === 2 && !pids.some(isAlive));
  expect(faults).toMatchObject([{ message }]);
});

test('a process in a system call waits in the kernel, and one that idles, spins or is stopped does not', async () => {
  const fifo = join(tempDir(), 'fifo');
  execFileSync('mkfifo', [fifo]);
  const started = async (source) => {
    const { helper, lines } = host(node(`fs.writeSync(1, 'up\\n'); ${source}`));
    await waitFor(() => lines[0]);
    return helper;
  };
  const [waiting, idle, spinning] = await Promise.all(
    [`fs.openSync('${fifo}');`, IDLE, 'for (;;);'].map(started),
  );
  await waitFor(() => waiting.isWaitingInKernel() && !idle.isWaitingInKernel());
  await waitFor(() => !spinning.isWaitingInKernel());
  process.kill(waiting.pid, 'SIGSTOP');
  await waitFor(() => !waiting.isWaitingInKernel());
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
      `${IMPORT} const helper = new ProcessHost({ command: ${JSON.stringify(node(helper))}, onMessage: () => ${ending}, watch: { fail: console.error } });`,
    );
    await script.exited;
    expect(script.stderr).toBe('');
    expect(existsSync(done)).toBe(false);
    writeFileSync(go, '');
    await waitFor(() => existsSync(done));
  },
);
