import { expect, test } from 'vitest';
import { oomFaultOf } from './oom-kill.js';

const KILLED = { pid: 7, exit_code: null, signal: 'SIGKILL' };

test('a doubtful kill is called likely', async () => {
  expect((await oomFaultOf(KILLED, 'it died', async () => 'likely')).failure).toBe(
    "it died: the kernel's OOM killer most likely took it for lack of memory",
  );
});

test('a check that throws or hangs leaves the fault as it is', async () => {
  const checks = [() => new Promise(() => undefined), () => JSON.parse('no')];
  expect(await Promise.all(checks.map((check) => oomFaultOf(KILLED, 'it died', check)))).toEqual([
    undefined,
    undefined,
  ]);
});
