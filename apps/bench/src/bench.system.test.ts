import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  childRunning,
  isAlive,
  REPOSITORY,
  systemTest,
  tempCgroup,
  tempDir,
  TestProcess,
  waitFor,
} from '@flight-companion/test-support';
import { expect, test } from 'vitest';

const bench = (...args) => new TestProcess(process.execPath, ['apps/bench/bin/companion-bench.js', ...args]);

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
  // Each read of the thermal state makes an atomic load, of which one in 40 now takes 2 µs.
  writeFileSync(
    slow,
    `const { load } = Atomics;
     let calls = 0;
     Atomics.load = (array, index) => {
       calls++;
       if (calls % 40 === 0) for (const endMs = performance.now() + 0.002; performance.now() < endMs; );
       return load(array, index);
     };`,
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

const PYTHON_TOOLS = 'python3-dev, python3-pip and python3-wheel';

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

test('an interrupted bench leaves no process and no folder behind', async () => {
  const tmp = tempDir();
  const args = ['apps/bench/bin/companion-bench.js', 'wear'];
  const run = new TestProcess(process.execPath, args, { env: { TMPDIR: tmp } });
  await waitFor(() => readdirSync(tmp, { recursive: true }).some((path) => path.endsWith('.mcap')));
  const companion = childRunning('--runtime-dir', run.child.pid);
  const words = readFileSync(`/proc/${companion}/cmdline`, 'utf8').split('\0');
  const runtimeDir = words[words.indexOf('--runtime-dir') + 1];
  const recorder = childRunning('recorder/main.js', companion);
  expect(isAlive(recorder)).toBe(true);
  expect(existsSync(runtimeDir)).toBe(true);

  run.child.kill('SIGINT');
  expect(await run.exited).toBe('SIGINT');
  await waitFor(() => !isAlive(companion) && !isAlive(recorder));
  expect(readdirSync(tmp)).toEqual([]);
  expect(existsSync(runtimeDir)).toBe(false);
});

systemTest("an interrupted bench leaves no worker's cgroup behind", ['a writable cgroup2'], async () => {
  const { dir: cgroup, under } = tempCgroup();
  const subgroups = () => readdirSync(cgroup, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  const command = [...under, process.execPath, 'apps/bench/bin/companion-bench.js', 'workers'];
  const run = new TestProcess(command[0], command.slice(1));
  await waitFor(() => {
    const worker = childRunning('step-printer', childRunning('--runtime-dir', run.child.pid));
    // By the time that Node has started its threads, the guardian has been told of the worker.
    return readdirSync(`/proc/${worker}/task`).length > 1 && subgroups().length > 0;
  });

  run.child.kill('SIGINT');
  expect(await run.exited).toBe('SIGINT');
  await waitFor(() => readFileSync(join(cgroup, 'cgroup.events'), 'utf8').includes('populated 0'));
  expect(subgroups()).toEqual([]);
});
