import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { systemTest, tempDir, waitFor } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { range, startSupervisor } from './supervisor.fixture.js';

/** Runs a script to its end, which must be a clean one. With `isCancelled`, that is asked for after its first record. */
async function complete(source, { interpreter = 'python3', isCancelled = false, ...options } = {}) {
  const script = join(tempDir(), 'worker.py');
  writeFileSync(script, `import os, subprocess, sys, time\nfrom flight_companion import Worker\n${source}`);
  const started = await startSupervisor(
    [{ command: [interpreter, script], restart: 'never', heartbeat_timeout_s: 30, stop_timeout_s: 20 }],
    options,
  );
  if (isCancelled)
    await waitFor(() => started.run().records > 0).then(() => started.client.command('cancel', 'w'));
  const ended = await started.until('TERM');
  const [exit] = started.payloads('worker.exit');
  expect(exit.exit_code, JSON.stringify(exit)).toBe(0);
  expect(exit.fault, JSON.stringify(exit)).toBeNull();
  return { ...started, ended };
}

systemTest('record() takes what Python and NumPy put in a dict', ['python3-numpy'], async () => {
  const cases = {
    'b"\\xfd\\x00"': '/QA=',
    '{3}': [3],
    'collections.deque([1, (2, 3)])': [1, [2, 3]],
    'datetime.date(2026, 1, 2)': '2026-01-02',
    'datetime.timedelta(milliseconds=1500)': 1.5,
    'decimal.Decimal("0.10")': '0.10',
    'pathlib.Path("/a")': '/a',
    'enum.Enum("Mode", {"FAST": "fast"}).FAST': 'fast',
    'dataclasses.make_dataclass("P", ["x"])(np.int8(1))': { x: 1 },
    '1 + 2j': { real: 1, imag: 2 },
    '2 ** 70': '1180591620717411303424',
    'np.array([[1, np.nan]], np.float32)': [[1, NaN]],
    'np.array([True])[0]': true,
    'np.longdouble(0.5)': 0.5,
    'np.array([(1, b"a")], "i4,S1")': [{ f0: 1, f1: 'YQ==' }],
    'collections.namedtuple("Pair", "a b")(1, 2)': { a: 1, b: 2 },
    'np.array([1500, "NaT"], "m8[ms]")': [1.5, null],
    '{np.int64(7): 1, (1, 2): {np.float32(0.5): None}, None: 2}': { 7: 1, '[1, 2]': { 0.5: null }, null: 2 },
  };
  const { payloads } = await complete(
    `import collections, dataclasses, datetime, decimal, enum, pathlib\nimport numpy as np\nw = Worker()\n${Object.keys(
      cases,
    )
      .map((value) => `w.record("k", {"v": ${value}})`)
      .join('\n')}`,
    { interpreter: '/usr/bin/python3' },
  );
  expect(payloads('k').map(({ v }) => v)).toEqual(Object.values(cases));
});

systemTest(
  'what record() cannot send is counted as lost with its cause, and nothing is raised',
  ['python3'],
  async () => {
    const { payloads, refusals, ended } = await complete(`w = Worker()
loop, deep = {}, []
loop["self"] = loop
for _ in range(100000): deep = [deep]
class Angry:
  def tolist(self): raise KeyError("angry")
for value in [object(), loop, {(1,): loop}, deep, Angry(), "x" * 2000000]: w.record("k", {"v": value})
for kind in [None, "a b", "overrun"]: w.record(kind, {})
w.record("k", {"v": 1})
os._exit(0)`);
    expect(payloads('k')).toEqual([{ v: 1 }]);
    expect(ended.rejected).toBe(9);
    expect(refusals()).toMatchObject(
      [
        /type object/,
        /circular/,
        /circular/,
        /nested more than/,
        /angry/,
        /over the limit/,
        /kind/,
        /kind/,
        /companion's own/,
      ].map((cause) => ({
        producerId: 'w',
        refusal: expect.stringMatching(cause),
      })),
    );
  },
);

for (const method of ['fork', 'spawn', 'forkserver']) {
  systemTest(
    `the children of a ${method} pool record long lines side by side, and the pool closes`,
    ['python3'],
    async () => {
      const { payloads, ended } = await complete(`import multiprocessing
def task(args):
  worker, n = args
  worker.record("k", {"n": n, "seed": worker.seed, "pad": "x" * 100000})
  worker.step(n)
  return worker.running()
if __name__ == "__main__":
  w = Worker()
  for turn in range(3):
    with multiprocessing.get_context("${method}").Pool(3) as pool:
      pool.apply_async(time.sleep, [1000])
      assert all(pool.map(task, [(w, turn * 30 + n) for n in range(30)], 1))`);
      expect(
        payloads('k')
          .map(({ n }) => n)
          .sort((a, b) => a - b),
      ).toEqual(range(90));
      expect(new Set(payloads('k').map(({ seed }) => seed))).toEqual(new Set([ended.seed]));
      expect(ended.steps).toBe(90);
      expect(ended.rejected).toBe(0);
    },
  );
}

systemTest(
  'a forked child dies of a SIGTERM that comes at once, and the parent is not asked to stop by it',
  ['python3'],
  async () => {
    const { payloads } = await complete(`import signal
w = Worker()
signals = set()
for _ in range(100):
  child = os.fork()
  if child == 0:
    time.sleep(2)
    os._exit(0)
  os.kill(child, signal.SIGTERM)
  signals.add(os.waitpid(child, 0)[1])
w.record("k", [signals, w.running()])`);
    expect(payloads('k')).toEqual([[[15], true]]);
  },
);

systemTest(
  'a subprocess cannot eat commands, and its own Worker() joins the run, as does a second one',
  ['python3'],
  async () => {
    const { payloads } = await complete(`w = Worker()
if len(sys.argv) > 1:
  w.record("k", "subprocess")
else:
  Worker().record("k", subprocess.check_output("cat", timeout=20).decode())
  subprocess.check_call([sys.executable, __file__, "child"])`);
    expect(payloads('k')).toEqual(['', 'subprocess']);
  },
);

systemTest('steps that are invalid or too long give their credit back', ['python3'], async () => {
  const { ended } = await complete(
    `w = Worker()
for fields in [{"reward": "high"}, {"observation": [0.123456789012345] * 70000}, {"action": range(10**9)}, {"reward": 1}]:
  for n in range(5): w.step(n, **fields)`,
    { config: { credits: 2 } },
  );
  expect(ended.steps).toBe(5);
  expect(ended.rejected).toBe(15);
});

for (const method of ['fork', 'spawn']) {
  systemTest(
    `at a stop, a ${method} pool finishes its work, a child's loop ends, and another program gets the signal`,
    ['python3'],
    async () => {
      const { payloads } = await complete(
        `import multiprocessing
from concurrent.futures import ProcessPoolExecutor
def write_log(w):
  w.record("k", "up")
  while w.running(): time.sleep(0.01)
  w.record("k", "log closed")
if __name__ == "__main__":
  w, context = Worker(), multiprocessing.get_context("${method}")
  encoder = subprocess.Popen(["sleep", "1000"])
  writer = context.Process(target=write_log, args=(w,))
  with ProcessPoolExecutor(2, context) as pool:
    writer.start()
    while w.running(): list(pool.map(time.sleep, [0.05] * 4))
    pool.submit(abs, 1).result()
  writer.join()
  w.record("k", encoder.wait())`,
        { isCancelled: true },
      );
      expect(payloads('k')).toEqual(['up', 'log closed', -15]);
    },
  );
}

systemTest('a pool that was made before the handshake records too', ['python3'], async () => {
  const { payloads } = await complete(`import multiprocessing
def task(n): Worker().record("k", n)
with multiprocessing.get_context("fork").Pool(2) as pool:
  Worker()
  pool.map(task, [1, 1, 1], 1)`);
  expect(payloads('k')).toEqual([1, 1, 1]);
});
