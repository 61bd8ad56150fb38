import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { parseProcessStat } from '@flight-companion/runtime/kernel';
import { tempDir, writeTree } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FileTree } from '../files/file-tree.js';
import { ProcessGroups } from './groups.js';

const statOf = (
  pid,
  { name = 'p', parent = 1, session = 1, cpu = 0, reaped = 0, started = pid, pages = 1 },
) =>
  `${pid} (${name}) S ${parent} ${session} ${session} 0 -1 0 0 0 0 0 ${cpu} 0 ${reaped} 0 20 0 1 0 ${started} 0 ${pages} 0 0`;

/** Each call lays these processes, and measures them a second after the last. The host is 10. */
function machine(watched) {
  const root = writeTree(tempDir(), { 'self/limits': 'Max file locks unlimited unlimited' });
  const groups = new ProcessGroups(new FileTree(root), { pid: 10, pageBytes: 1000 });
  groups.watch(Object.entries(watched).map(([name, pid]) => ({ name, pid })));
  let second = 0;
  let laid = [];
  return async (processes) => {
    for (const pid of laid) rmSync(join(root, pid), { recursive: true });
    laid = Object.keys(processes);
    for (const [pid, facts] of Object.entries(processes))
      writeTree(root, {
        [`${pid}/stat`]: statOf(pid, facts),
        [`${pid}/limits`]: `Max file locks ${facts.mark ?? 'unlimited'} unlimited`,
      });
    const measured = await groups.measure(1000 * second);
    second++;
    return Object.fromEntries(
      measured.map((each) => [each.name, [each.processes, each.cpu_pct, each.rss_bytes / 1000]]),
    );
  };
}

test('no name shifts a field', () => {
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...') (R\n1') }), fc.nat(), (name, cpu) => {
      expect(parseProcessStat(statOf(7, { name, cpu, pages: 9 }))).toMatchObject({
        cpuTicks: cpu,
        rssPages: 9,
        parent: 1,
      });
    }),
  );
  expect(parseProcessStat('')).toBeUndefined();
});

test("a worker's group has its children and its daemons, and the host's has neither them nor an unwatched worker", async () => {
  const measure = machine({ host: 10, worker: 20 });
  expect(
    await measure({
      10: { pages: 100 },
      11: { parent: 10, session: 11, pages: 10 },
      20: { parent: 10, session: 20, mark: 7, pages: 1 },
      21: { parent: 20, session: 21, mark: 7, pages: 2 },
      22: { parent: 1, session: 22, mark: 7, pages: 4 },
      30: { parent: 10, session: 30, mark: 8, pages: 1000 },
      40: { pages: 5000 },
    }),
  ).toEqual({ host: [2, null, 110], worker: [3, null, 7] });
});

test('CPU time counts once: for a child that is reaped, one that was never seen, and a pid that is reused', async () => {
  const measure = machine({ host: 10, worker: 20 });
  const cpuOf = async (processes) => Object.values(await measure(processes)).map(([, cpu]) => cpu);
  await cpuOf({ 10: {}, 20: { cpu: 500 }, 21: { parent: 20, cpu: 300 } });
  expect(
    await cpuOf({ 10: {}, 20: { cpu: 510 }, 21: { parent: 20, cpu: 380 }, 22: { parent: 20, cpu: 30 } }),
  ).toEqual([0, 120]);
  expect(await cpuOf({ 10: {}, 20: { cpu: 510, reaped: 385 + 40 }, 22: { parent: 20, cpu: 30 } })).toEqual([
    0, 45,
  ]);
  expect(await cpuOf({ 10: {}, 20: { cpu: 510, reaped: 425 }, 22: { started: 999, cpu: 70 } })).toEqual([
    0, 0,
  ]);
  expect(await cpuOf({ 10: { cpu: 2, reaped: 935 } })).toEqual([2]);
});
