import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  childrenOf,
  isAlive,
  systemTest,
  tempDir,
  TestProcess,
  waitFor,
} from '@flight-companion/test-support';
import { expect, onTestFinished } from 'vitest';
import { BIN, Board, section, worker } from '../cli.fixture.js';

const treeOf = (pid) => [pid, ...childrenOf(pid).flatMap(treeOf)];
const STILL_MS = 5000;

/** Every limit here is shorter than the pause. The model is always in the middle of a batch. */
const CONFIG = () =>
  `[saturation]\ndeadline_s = 4\n` +
  section(
    'processors',
    'model',
    `export const id = 'm'; export async function process([entry]) { for (let n = 0; n < 10; n++) await new Promise((done) => setTimeout(done, 20)); entry.resolve(1); }`,
    'response_timeout_ms = 3000\nhang_timeout_ms = 3000',
  ) +
  section(
    'modules',
    'user',
    `export async function start({ runtime, logger, signal }) { while (!signal.aborted) logger.info('inferred', String(await runtime('model').infer(1))); }`,
    'hang_timeout_s = 3',
  ) +
  worker(
    'w',
    [
      'python3',
      '-c',
      'import time\nfrom flight_companion import Worker\nw = Worker()\nwhile w.running():\n  w.record("k", 1)\n  time.sleep(0.02)',
    ],
    'heartbeat_timeout_s = 3',
  );

for (const [what, processesOf] of Object.entries({
  'the companion alone': (pid) => [pid],
  'every process': treeOf,
})) {
  systemTest(
    `a pause of ${what} counts against no worker, module or processor, and is no stall`,
    ['python3'],
    async () => {
      const board = new Board();
      const run = await board.start(['--simulate'], CONFIG());
      await Promise.all(['worker.executing', 'inferred'].map(run.waitForLog));
      const pids = processesOf(run.child.pid);
      for (const pid of pids) process.kill(pid, 'SIGSTOP');
      await sleep(STILL_MS);
      // The companion is first, and so sees the others still frozen.
      for (const pid of pids) await sleep(50, process.kill(pid, 'SIGCONT'));
      const { length } = run.logged('inferred');
      await waitFor(() => run.logged('inferred').length > length + 8 || run.logged('module.failed')[0]);
      const troubles = [
        'worker.faulted',
        'module.failed',
        'batch.down',
        'batch.timeout',
        'conductor.saturation_escalation',
      ];
      expect([troubles.flatMap(run.logged), await run.stop(), board.manifest().outcome]).toEqual([
        [],
        0,
        'completed',
      ]);
    },
  );
}

for (const [prefix, reason] of [
  ['nohup', 'SIGTERM'],
  ['', 'SIGHUP'],
]) {
  systemTest(
    `a run started ${prefix ? 'with nohup outlives' : 'on a terminal ends with'} that terminal`,
    ['script'],
    async () => {
      const board = new Board();
      const [log, pidFile] = ['log', 'pid'].map((name) => join(tempDir(), name));
      const command = `echo $$ > ${pidFile}; exec ${prefix} ${process.execPath} ${BIN} run --simulate ${board.folders.join(' ')} > ${log}`;
      const terminal = new TestProcess('script', ['-qec', command, '/dev/null']);
      const hasLogged = (kind) => readFileSync(log, 'utf8').includes(kind);
      await waitFor(() => hasLogged('companion.ready'));
      const pid = Number(readFileSync(pidFile, 'utf8'));
      onTestFinished(() => void (isAlive(pid) && process.kill(pid, 'SIGKILL')));
      terminal.child.kill('SIGKILL');
      await waitFor(() => hasLogged('companion.hangup_ignored') || hasLogged('companion.stopping'));
      if (!hasLogged('companion.stopping')) process.kill(pid, 'SIGTERM');
      expect((await board.sealed()).exit_reason).toBe(reason);
    },
  );
}
