import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  PYTHON,
  runtimeDir,
  systemTest,
  tempDir,
  TestProcess,
  waitFor,
} from '@flight-companion/test-support';
import { expect } from 'vitest';
import { compiled, programPath, PYTHON_TOOLS, pythonSite, run } from './builds.fixture.js';
import { BIN, companion, exportKinds, startCompanion } from './companion.fixture.js';

const folders = () => ({ COMPANION_RUNTIME_DIR: runtimeDir(), COMPANION_FLIGHTS_DIR: tempDir() });
const FLAGS = ['--simulate', '--http', 'off'];

systemTest(
  'a program that closes its spare descriptors is told that no recorder runs, and is then recorded in flight after flight',
  ['cc'],
  async () => {
    const env = folders();
    const [command, ...words] = await compiled(programPath('daemon.c'));
    const daemon = new TestProcess(command, words, { env });
    await waitFor(() => daemon.stderr.includes(`No recorder reads ${env.COMPANION_RUNTIME_DIR}`));
    for (const n of [0, 1]) {
      const flight = await startCompanion(FLAGS, env);
      daemon.child.stdin.write('\n');
      await waitFor(() => daemon.stdout.endsWith(`${n}\n`));
      expect(await flight.end('SIGTERM')).toBe(0);
      expect(await exportKinds('count', env)).toMatchObject([{ payload: { n } }]);
    }
    daemon.child.stdin.end();
    expect(await daemon.exited, daemon.stdout).toBe(0);
    expect(daemon.stderr.trim().split('\n')).toHaveLength(1);
  },
);

systemTest(
  "Python's reader warns of what a ring has dropped, from a flight and from its export",
  [PYTHON_TOOLS],
  async () => {
    const env = { ...folders(), PYTHONPATH: await pythonSite() };
    const overflow = `
from flight_companion import FdrClient
with FdrClient("small", capacity_bytes=1024) as small, FdrClient("whole") as whole:
    for n in range(100):
        small.publish("lossy", {"n": n})
        whole.publish("complete", {"n": n})`;
    await run(PYTHON, ['-c', overflow], { env });
    await companion(['run', ...FLAGS, '--duration', '0.1'], env);
    const exported = join(tempDir(), 'flight.jsonl');
    writeFileSync(exported, await companion(['flights', 'export', '--schemas'], env));
    const read = `
import sys, warnings
from flight_companion import read_rows
for source in ("latest", sys.argv[1]):
    for kind in ("lossy", "complete"):
        with warnings.catch_warnings(record=True) as caught:
            print(len(list(read_rows(source, kind, command=sys.argv[2:]))), *(each.message for each in caught))`;
    const lines = (await run(PYTHON, ['-c', read, exported, process.execPath, BIN], { env }))
      .trim()
      .split('\n');
    const kept = Number.parseInt(lines[0], 10);
    expect(lines).toEqual([
      `${kept} companion: Records of small were lost: ${100 - kept} dropped from its ring.`,
      '100',
      `${kept} ${100 - kept} records of small were lost.`,
      '100',
    ]);
  },
);
