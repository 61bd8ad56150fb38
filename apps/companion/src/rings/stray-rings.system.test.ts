import { systemTest, TestProcess, waitFor } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { BIN, Board } from '../cli.fixture.js';

systemTest(
  'a producer in the other usual folder is told, and the status and doctor name it',
  ['root'],
  async () => {
    // The usual folders are the machine's, so all of this gets its own.
    const mounts =
      'mount -t tmpfs none /run && mount -t tmpfs none /dev/shm && mkdir /run/companion && exec "$@"';
    const board = new Board(undefined, '/run/companion');
    const run = await board.start(['--simulate', '--http', '127.0.0.1:0'], '', {
      under: ['unshare', '--mount', 'sh', '-c', mounts, 'sh'],
    });
    const under = ['nsenter', '--mount', '--wd=.', '--target', String(run.child.pid)];
    const inside = async (...args) => {
      const command = new TestProcess(under[0], [
        ...under.slice(1),
        process.execPath,
        BIN,
        ...args,
        '--runtime-dir',
        board.runtimeDir,
      ]);
      await command.exited;
      return command.stdout;
    };
    const publish = 'fdr.publish(Count, { n: 1 });';
    const right = board.producer(publish, { under, producerId: 'right' });
    await right.exited;
    expect(right.stderr).toBe('');
    expect(JSON.parse(await inside('status', '--json')).stray_rings).toEqual([]);

    const dir = '/dev/shm/flight-companion-0';
    const stray = board.producer(publish, {
      under,
      producerId: 'stray',
      env: { COMPANION_RUNTIME_DIR: dir },
    });
    await stray.exited;
    expect(stray.stderr).toContain(`No recorder reads ${dir}`);
    expect(stray.stderr).toContain('A companion is running in /run/companion');
    expect(await inside('status')).toContain(`No recorder reads the rings of stray in ${dir}`);
    expect(await inside('doctor')).toContain(
      'Start those programs with COMPANION_RUNTIME_DIR=/run/companion',
    );
    const url = run.logged('companion.ready')[0].kv.http_url;
    await waitFor(async () => (await (await fetch(`${url}/api/status`)).json()).stray_rings.length === 1);
  },
);
