import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  REPOSITORY,
  systemTest,
  tempDir,
  TestProcess,
  thermalFiles,
  writeTree,
} from '@flight-companion/test-support';
import { SimulatedOrin } from '@flight-companion/thermal-publisher';
import { expect, test } from 'vitest';
import { describeFigure, fails, isMet } from './figure.js';
import { watchThrottle } from './machine.js';
import { ProducerAudit } from './soak/audit.js';
import { percentile } from './timing.js';

const bench = (...args) => new TestProcess(process.execPath, ['apps/bench/bin/companion-bench.js', ...args]);

test('a p99 shows the slow calls that a mean hides', () => {
  expect(percentile([...Array(98).fill(1), 500, 900], 0.99)).toBe(500);
});

test('a figure beyond its target, or one that could not be measured, is a miss', () => {
  const figure = (value, target) => ({ name: 'n', value, unit: 'ns', target, method: '' });
  expect([5, 6, NaN].map((value) => isMet(figure(value, { at_most: 5 })))).toEqual([true, false, false]);
  expect([5, 4, NaN].map((value) => isMet(figure(value, { at_least: 5 })))).toEqual([true, false, false]);
});

test.each([
  ['a missed goal', { value: 6 }, [false, true], /^miss .* goal <= 5/],
  ['a missed requirement', { value: 6, is_requirement: true }, [true, true], /^FAIL .* required <= 5/],
  ['a met requirement', { value: 5, is_requirement: true }, [false, false], /^ok .* required <= 5/],
  ['a goal that could not be measured', { value: NaN }, [true, true], /^FAIL /],
])('whether %s fails the board, without and with --strict', (_, fields, expected, line) => {
  const figure = { name: 'n', unit: 'ns', target: { at_most: 5 }, method: '', ...fields };
  expect([fails(figure, false), fails(figure, true)]).toEqual(expected);
  expect(describeFigure(figure)).toMatch(line);
});

test('a program that slows every start misses a goal, and that fails only with --strict', async () => {
  const slow = join(tempDir(), 'slow.cjs');
  writeFileSync(
    slow,
    `if (process.argv.includes('--help')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4000);`,
  );
  const run = async (...flags) => {
    const args = ['apps/bench/bin/companion-bench.js', '--quick', 'help', ...flags];
    const child = new TestProcess(process.execPath, args, { env: { NODE_OPTIONS: `--require ${slow}` } });
    return [await child.exited, child.stdout.trim().split('\n').at(-1)];
  };
  expect(await Promise.all([run(), run('--strict')])).toEqual([
    [0, 'Passed. A missed goal fails only with --strict.'],
    [1, 'FAILED: companion --help / node -e 0.'],
  ]);
});

test('a board that misses a requirement fails, also without --strict', async () => {
  const slow = join(tempDir(), 'slow.cjs');
  // By this clock, everything takes ten thousand times as long.
  writeFileSync(
    slow,
    'const now = process.hrtime.bigint, start = now(); process.hrtime.bigint = () => start + (now() - start) * 10_000n;',
  );
  const args = ['apps/bench/bin/companion-bench.js', '--quick', '--json', 'read'];
  const run = new TestProcess(process.execPath, args, { env: { NODE_OPTIONS: `--require ${slow}` } });
  expect(await run.exited).toBe(1);
  const { ok, figures } = JSON.parse(run.stdout);
  expect(ok).toBe(false);
  expect(figures.filter(({ value }) => value === null)).toEqual([]);
  expect(figures).toContainEqual(expect.objectContaining({ is_requirement: true, ok: false }));
});

test('every default bench measures its figures', { timeout: 480_000 }, async () => {
  const run = bench('--quick', '--json');
  const exitCode = await run.exited;
  const { ok, figures, left_out, machine } = JSON.parse(run.stdout);
  expect(figures.filter(({ value }) => value === null)).toEqual([]);
  expect(left_out).toEqual([]);
  expect(machine).toEqual(expect.stringContaining(process.version));
  expect(figures.length).toBeGreaterThan(25);
  const requirements = figures.filter((figure) => figure.is_requirement);
  expect(requirements.map(({ name }) => name).join()).toMatch(/to disk.*read.*poll.*flip.*inference/);
  expect([ok, exitCode]).toEqual(requirements.every((figure) => figure.ok) ? [true, 0] : [false, 1]);
  expect(run.stderr).toContain('[1/16] footprint');
});

test('--only picks benches, and --baseline compares with an earlier run', async () => {
  const file = join(tempDir(), 'earlier.json');
  const run = async (...args) =>
    ((child) => child.exited.then((code) => ({ code, ...child })))(bench('--quick', ...args));
  const earlier = JSON.parse((await run('--only', 'help', '--json')).stdout);
  writeFileSync(
    file,
    `\n> npm's own lines\n${JSON.stringify({ ...earlier, figures: [{ ...earlier.figures[0], value: 1000 }] })}`,
  );
  expect((await run('--only', 'help,sysfs', '--baseline', file)).stdout).toMatch(
    /the baseline was 1000 x: now better by \d+%[^]*not in the baseline/,
  );
  writeFileSync(file, 'ok');
  expect(await run('--baseline', file)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('is not JSON'),
  });
  expect(await run('--only', 'nothing')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Choose from'),
  });
});

test.each([
  ['a cool board', (root) => new SimulatedOrin(root), false],
  ['a hot board', (root) => new SimulatedOrin(root).setGpuTemp(100), true],
  ['a board with no indicator', (root) => writeTree(root, thermalFiles([['cpu-thermal', 50_000]])), null],
])('the note on throttling, for %s', async (_, lay, expected) => {
  const root = tempDir();
  lay(root);
  expect((await watchThrottle(root))()).toBe(expected);
});

test.each([
  [
    'all there',
    [
      [0, 1],
      [2, 3],
    ],
    [0, 0],
  ],
  ['a hole', [[0], [2, 3]], [1, 0]],
  ['a lost tail', [[0, 1, 2]], [1, 0]],
  [
    'a repeat in the next flight',
    [
      [0, 1, 2],
      [2, 3],
    ],
    [0, 1],
  ],
  [
    'everything twice',
    [
      [0, 1, 2, 3],
      [0, 1, 2, 3],
    ],
    [0, 4],
  ],
  ['a record that is also counted as dropped', [[0, 1, 2, 3, { first_seq: 1, dropped_count: 1 }]], [0, 1]],
])("the soak's audit: %s", (_, flights, expected) => {
  const audit = new ProducerAudit('p');
  for (const flight of flights) {
    for (const n of flight) {
      if (typeof n === 'number')
        audit.add({
          kind: 'soak',
          producer_id: 'p',
          seq: n,
          payload: { generation: 0, n, text: '温度'.repeat(n) },
        });
      else
        audit.add({
          kind: 'overrun',
          producer_id: 'fdr_recorder',
          seq: 0,
          payload: { producer_id: 'p', ...n },
        });
    }
    audit.endFlight();
  }
  const { unaccounted, duplicated } = audit.finish(new Map([[0, 4]]));
  expect([unaccounted, duplicated]).toEqual(expected);
});

const PYTHON_TOOLS = 'python3-dev, python3-pip and python3-wheel';

systemTest(
  'a short soak of real kills accounts for every record, in each language',
  [PYTHON_TOOLS],
  async () => {
    const run = bench('soak', '--kills', '20', '--json');
    await run.exited;
    expect(JSON.parse(run.stdout), run.stderr).toMatchObject({
      ok: true,
      producers: ['drop_oldest', 'drop_newest', 'block', 'c.drop_oldest', 'c.drop_newest', 'python'],
      unaccounted: 0,
      duplicated: 0,
    });
  },
  180_000,
);

systemTest(
  'the C and Python benches measure every peer, and what survives a kill',
  [PYTHON_TOOLS, 'g++', '.ci/fetch-tools', 'libspdlog-dev, liblttng-ust-dev, lttng-tools and babeltrace2'],
  async () => {
    const env = { CPATH: join(REPOSITORY, '.ci/tools/quill/include') };
    const args = ['apps/bench/bin/companion-bench.js', '--quick', '--json', 'c', 'python'];
    const run = new TestProcess(process.execPath, args, { env });
    await run.exited;
    const { figures } = JSON.parse(run.stdout);
    expect(figures.length).toBe(12);
    expect(figures.filter(({ value }) => value === null)).toEqual([]);
    const survivors = figures.filter(({ name }) => /^(C|Python) publish, what survives/.test(name));
    expect(survivors.map(({ value }) => value)).toEqual([100, 100]);
  },
  300_000,
);
