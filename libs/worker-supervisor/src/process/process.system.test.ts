import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isAlive, systemTest, tempDir, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { pidsIn, plain, python, range, startSupervisor } from '../supervisor.fixture.js';

const DAEMON = `sh -c 'echo $$ > "$0"; exec sleep 1000' "$0" </dev/null >/dev/null 2>&1`;

test.each([
  ['stays in its group', `${DAEMON} &`],
  ['calls setsid at once', `setsid ${DAEMON} &`],
  ['daemonises at once', `setsid --fork ${DAEMON};`],
  ['daemonises later, with an empty environment', `sleep 0.5; env -i setsid --fork ${DAEMON};`],
  ['daemonises without the mark', `sleep 0.5; prlimit --locks=unlimited setsid --fork ${DAEMON};`],
  ['daemonises and ignores SIGTERM', `trap "" TERM; setsid --fork ${DAEMON};`],
])(
  "a child that %s is gone when its worker's run ends, and another worker's is left alone",
  async (_, start) => {
    const own = join(tempDir(), 'pid');
    const other = join(tempDir(), 'pid');
    const { until } = await startSupervisor([
      { name: 'other', ...plain(`${start} sleep 1000`, other), stop_timeout_s: 0.2 },
      {
        ...plain(`${start} until [ -s "$0" ] && [ -s "$1" ]; do sleep 0.01; done`, own, other),
        stop_timeout_s: 0.2,
      },
    ]);
    const pids = [...(await pidsIn(own)), ...(await pidsIn(other))];
    expect([(await until('TERM')).outcome, ...pids.map(isAlive)]).toEqual(['completed', false, true]);
  },
);

test('stop_signal reaches the worker, and one that ignores it is killed with a warning and a recorded fault', async () => {
  const polite = join(tempDir(), 'pid');
  const deaf = join(tempDir(), 'pid');
  const { supervisor, payloads, logger } = await startSupervisor([
    {
      name: 'polite',
      ...plain('trap "exit 42" USR1; echo $$ > "$0"; sleep 1000 & wait', polite),
      stop_signal: 'SIGUSR1',
    },
    { name: 'deaf', ...plain('trap "" TERM; echo $$ > "$0"; sleep 1000', deaf), stop_timeout_s: 0.2 },
  ]);
  await Promise.all([polite, deaf].map(pidsIn));
  await supervisor.stop();
  expect(Object.fromEntries(payloads('worker.exit').map((exit) => [exit.worker, exit]))).toMatchObject({
    polite: { fault: null, exit_code: 42, signal: null },
    deaf: { fault: expect.stringContaining('raise stop_timeout_s'), exit_code: null, signal: 'SIGKILL' },
  });
  expect(logger.of('worker.killed')).toHaveLength(1);
});

systemTest(
  'with pty, all that a C program printed before its crash arrives unchanged, though it never flushed',
  ['cc'],
  async () => {
    const program = join(tempDir(), 'driver');
    const source = String.raw`#include <signal.h>
    #include <stdio.h>
    int main(void) {
      for (int n = 0; n < 3000; n++) printf("{\"type\":\"record\",\"kind\":\"k\",\"payload\":\"%0*d\"}\n", n == 7 ? 50000 : 1, n);
      printf("opening\tcamera\n");
      raise(SIGKILL);
    }`;
    execFileSync('cc', ['-x', 'c', '-o', program, '-'], { input: source });
    const { until, payloads } = await startSupervisor([
      { command: [program], handshake: false, restart: 'never', pty: true },
    ]);
    await until('TERM');
    expect(payloads('k').map(Number)).toEqual(range(3000));
    expect(payloads('worker.exit')).toMatchObject([
      { signal: 'SIGKILL', last_lines: [{ stream: 'stdout', text: 'opening\tcamera' }] },
    ]);
  },
);

systemTest(
  'the last lines are recorded whole, beyond the rate limit, also when the worker is killed for hanging',
  ['python3'],
  async () => {
    const source = `w = Worker()
for n in range(1000): print("layer", n)
if w.last_checkpoint: raise ValueError("x" * 20000)
w.checkpoint("hung")
print("no line break", end="")
time.sleep(1000)`;
    const { until, payloads } = await startSupervisor([
      { command: python(source), max_resets: 1, heartbeat_timeout_s: 2, stop_timeout_s: 0.1 },
    ]);
    await until('TERM');
    const [hang, crash] = payloads('worker.exit');
    expect(hang).toMatchObject({ fault: expect.stringContaining('no heartbeat'), signal: 'SIGKILL' });
    expect(hang.last_lines.map(({ text }) => text)).toEqual([
      ...range(199, 801).map((n) => `layer ${n}`),
      'no line break',
    ]);
    expect(crash.exit_code).toBe(1);
    expect(crash.last_lines.at(-1).text).toBe(`ValueError: ${'x'.repeat(20_000)}`);
  },
);

test('a crash is a fault at once, and stays one through a stop, while a child of the worker lingers', async () => {
  const file = join(tempDir(), 'pid');
  const { until, supervisor, payloads } = await startSupervisor([
    { ...plain(`trap "" TERM; ${DAEMON} & exit 3`, file), stop_timeout_s: 1000 },
  ]);
  const [child] = await pidsIn(file);
  const { reason } = await until('FAULT');
  const stopped = supervisor.stop();
  process.kill(child, 'SIGKILL');
  await stopped;
  expect(reason).toBe('it exited with code 3');
  expect(payloads('worker.exit')[0].fault).toBe('it exited with code 3');
});

test('a child outside the group gets the stop signal from its parent alone, or from us once that is gone', async () => {
  const told = join(tempDir(), 'log');
  const forgotten = join(tempDir(), 'log');
  const child = `trap 'echo TERM >> "$0"; left=10' TERM; echo $$ > "$0"; left=-1; while [ $left != 0 ]; do sleep 0.05; left=$((left - 1)); done`;
  const parent = (onTerm) => `setsid sh -c "$1" "$0" & trap '${onTerm}; exit' TERM; wait`;
  const { supervisor, logger } = await startSupervisor([
    { name: 'forwards', ...plain(parent('sleep 0.2; kill $!; wait'), told, child), stop_timeout_s: 20 },
    { name: 'forgets', ...plain(parent(':'), forgotten, child), stop_timeout_s: 20 },
  ]);
  await Promise.all([told, forgotten].map(pidsIn));
  await supervisor.stop();
  expect([
    ...[told, forgotten].map((log) => readFileSync(log, 'utf8').match(/TERM/g)),
    logger.of('worker.killed'),
  ]).toEqual([['TERM'], ['TERM'], []]);
});

const otherMachine = () => {
  const program = readFileSync('/bin/true');
  program[18] = 0x28;
  return program;
};

test.each([
  ['no-such-program', undefined, /no-such-program was not found: there is no such file on PATH$/],
  ['python3 camera.py', undefined, /each argument as a string of its own/],
  ['camera', '#!/bin/sh\n', /write \.\/camera/],
  ['./absent', undefined, /no such file as \/.*absent/],
  ['./camera', '#!/bin/sh\n', /not executable\. Run chmod \+x/, 0o644],
  ['/tmp', undefined, /is not a file/],
  ['./camera', '#!/bin/sh\r\n', /CRLF/],
  ['./camera', '#!/usr/bin/env sh\r\n', /CRLF/],
  ['./camera', '\uFEFF#!/bin/sh\nexit 1\n', /byte-order mark/],
  ['./camera', '#!/no/python2.9 -u\n', /interpreter \/no\/python2\.9, which is missing/],
  ['./camera', '#!/usr/bin/env -S python2.9 -u\n', /interpreter python2\.9, which is missing/],
  ['./camera.py', 'print(1)\n', /has no #! line/],
  ['./camera.ts', 'let n: number = (1;\n', /TypeScript\. Compile it/],
  ['./camera', otherMachine(), /is built for arm, and this board is/],
  ['./camera', '#!/bin/sh\nno-such-tool\n', /code 127, after printing: .*no-such-tool: not found/],
])('the failed start of %s (%#) names its cause', async (program, content, cause, mode = 0o755) => {
  const cwd = tempDir();
  if (content !== undefined) writeFileSync(join(cwd, program), content, { mode });
  const { until } = await startSupervisor([
    { command: [program], cwd, handshake: false, max_resets: 1, reset_backoff_s: 0.01 },
  ]);
  const run = await until('TERM');
  expect(run.outcome).toBe('failed');
  expect(run.resets).toBe(1);
  expect(run.reason.replace(/, and its 1 resets.*/, '')).toMatch(cause);
});

test('TypeScript that node is given and cannot run needs compiling', async () => {
  const cwd = tempDir();
  writeFileSync(join(cwd, 'nav.ts'), 'enum Mode { Fast }\n');
  const { until } = await startSupervisor([{ command: [process.execPath, 'nav.ts'], cwd, restart: 'never' }]);
  expect((await until('TERM')).reason).toMatch(/nav\.ts is TypeScript\. Compile it/);
});

test('pausing a plain program stops its daemon too', async () => {
  const file = join(tempDir(), 'pid');
  const { client } = await startSupervisor([plain(`setsid --fork ${DAEMON}; sleep 1000`, file)]);
  const [daemon] = await pidsIn(file);
  expect((await client.command('pause', 'w')).state).toBe('PAUSE');
  await waitFor(() => readFileSync(`/proc/${daemon}/stat`, 'utf8').includes(') T '));
});
