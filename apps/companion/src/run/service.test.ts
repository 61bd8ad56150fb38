import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { REPOSITORY, systemTest, TestProcess } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board } from '../cli.fixture.js';

const UNIT = join(REPOSITORY, 'apps/companion/deploy/companion.service');

systemTest('systemd accepts the unit without a remark, and rates it as hardened', ['systemd-analyze'], () => {
  const analyse = (...args) => spawnSync('systemd-analyze', [...args, UNIT], { encoding: 'utf8' });
  expect(analyse('verify')).toMatchObject({ status: 0, stderr: expect.not.stringContaining('companion') });
  expect(analyse('security', '--offline=true', '--threshold=30').status).toBe(0);
});

test.each(['completed', 'crashed'])(
  "the unit's stop commands return only once a %s flight is sealed",
  async (outcome) => {
    const board = new Board();
    const run = await board.start();
    const [recorder] = run.recorderPids();
    process.kill(recorder, 'SIGSTOP');
    setTimeout(() => process.kill(recorder, 'SIGCONT'), 1000);
    if (outcome === 'crashed') await run.stop('SIGKILL');
    const env = {
      COMPANION_RUNTIME_DIR: board.runtimeDir,
      MAINPID: outcome === 'crashed' ? '' : String(run.child.pid),
    };
    for (const [, command] of readFileSync(UNIT, 'utf8').matchAll(/^ExecStop=-(.*)$/gm))
      await new TestProcess('sh', ['-c', command], { env }).exited;
    expect(board.manifest()).toMatchObject({ bundle_status: 'sealed', outcome });
  },
);
