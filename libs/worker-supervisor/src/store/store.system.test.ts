import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import {
  childRunning,
  crashOnSignal,
  fillDisk,
  mountTmpfs,
  removeTree,
  systemTest,
  tempDir,
  waitFor,
} from '@flight-companion/test-support';
import Database from 'libsql';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SupervisorClient } from '../client.js';
import { plain, python, range, startSupervisor } from '../supervisor.fixture.js';

const stepping = (count, more = '') =>
  plain(`seq 0 ${count - 1} | sed 's/.*/{"type":"step","step_index":&${more}}/'`);
const indexesOf = (steps) =>
  steps.map(({ seq, step_index }) => (seq === step_index + 1 ? step_index : 'wrong seq'));

test('a stream replays from since_seq and goes live with no gap or duplicate, through a killed store and a restart', async () => {
  const first = await startSupervisor([stepping(60_000)], { config: { credits: 500 } });
  await waitFor(() => first.run().steps > 2000);
  const following = first.steps('w', 1000);
  process.kill(childRunning('store-process'), 'SIGKILL');
  expect(indexesOf(await following)).toEqual(range(59_000, 1000));
  const ended = await first.until('TERM');
  await first.supervisor.stop();

  const second = await startSupervisor([{ ...stepping(1), autostart: false }], {
    config: { database: first.database },
  });
  expect((await second.client.list()).runs).toEqual([ended]);
  expect(indexesOf(await second.steps(ended.run_id, 59_000))).toEqual(range(1000, 59_000));
});

test('a subscriber that does not read holds nobody up, and then gets everything', async () => {
  const { until, dir, steps } = await startSupervisor([stepping(50_000, ',"observation":[1,2,3,4,5,6,7,8]')]);
  const slow = new SupervisorClient(dir);
  onTestFinished(() => slow.close());
  const batches = slow.steps('w');
  const got = (await batches.next()).value;
  expect((await steps('w')).length).toBe(50_000);
  expect((await until('TERM')).outcome).toBe('completed');
  for await (const batch of batches) got.push(...batch);
  expect(indexesOf(got)).toEqual(range(50_000));
});

test('a stalled store blocks even a worker that ignores credit, pauses it, and loses nothing', async () => {
  const { until, run, client, steps, payloads } = await startSupervisor(
    [{ ...stepping(40_000), autostart: false, starvation_pause_s: 0.2 }],
    { config: { credits: 1000 } },
  );
  const store = childRunning('store-process');
  process.kill(store, 'SIGSTOP');
  await client.submit('w');
  const paused = await until('PAUSE');
  await waitFor(async () => !(await client.health()).is_healthy);
  expect(run().steps).toEqual(paused.steps);
  expect(paused.steps).toBeLessThan(6000);
  expect(payloads('worker.flow').map(({ signal }) => signal)).toEqual(['STARVED']);
  process.kill(store, 'SIGCONT');
  expect(indexesOf(await steps('w'))).toEqual(range(40_000));
  const signals = payloads('worker.flow').map(({ signal }) => signal);
  expect(signals).toEqual(signals.map((_, index) => (index % 2 ? 'RESUMED' : 'STARVED')));
  expect(run().rejected).toBe(0);
});

test('the database keeps its size, and a replay of what was deleted is refused, not skipped', async () => {
  const { steps, database, supervisor, until, client } = await startSupervisor([stepping(60_000)], {
    config: { max_database_bytes: 2 ** 20, credits: 1000 },
  });
  await until('TERM');
  await steps('w', 59_999);
  await expect(steps('w', 5)).rejects.toMatchObject({
    code: 'history_pruned',
    message: expect.stringContaining('from 6 to'),
  });
  const kept = indexesOf(await steps('w'));
  expect(kept).toEqual(range(kept.length, 60_000 - kept.length));
  client.close();
  await supervisor.stop();
  expect(statSync(database).size).toBeLessThan(1.5 * 2 ** 20);
});

const filesIn = (dir) =>
  Object.fromEntries(readdirSync(dir).map((name) => [name, readFileSync(join(dir, name), 'latin1')]));

function newerDatabase() {
  const database = join(tempDir(), 'runs.sqlite');
  new Database(database).exec(
    "PRAGMA user_version = 2; CREATE TABLE newer (x); INSERT INTO newer VALUES ('kept')",
  );
  return database;
}

test('a newer database is refused untouched', async () => {
  const database = newerDatabase();
  const before = filesIn(dirname(database));
  await expect(startSupervisor([plain('true')], { config: { database } })).rejects.toThrow(
    'has schema 2, and this release reads up to 1',
  );
  await waitFor(() => !childRunning('store-process'));
  expect(filesIn(dirname(database))).toEqual(before);
});

test('a damaged database is kept aside whole, and a new one is started', async () => {
  const database = join(tempDir(), 'runs.sqlite');
  const damaged = 'not a database, but long enough to look like the start of one. '.repeat(99);
  writeFileSync(database, damaged);
  expect(await (await startSupervisor([stepping(3)], { config: { database } })).steps('w')).toHaveLength(3);
  const keptAside = Object.entries(filesIn(dirname(database))).filter(([name]) => name.includes('.damaged-'));
  expect(keptAside.map(([, bytes]) => bytes)).toEqual([damaged]);
});

test("when the store's process dies, the error has the end of its standard error", async () => {
  vi.stubEnv('NODE_OPTIONS', crashOnSignal());
  onTestFinished(() => vi.unstubAllEnvs());
  const { logger } = await startSupervisor([plain('sleep 1000')]);
  process.kill(childRunning('store-process'), 'SIGUSR2');
  expect((await waitFor(() => logger.of('worker.store_failed')[0])).msg).toMatch(
    /exited with code 1: [^]*Error: a crash/,
  );
});

/** It sends a step of about 2 kB and a record on every turn, and keeps to its credit. */
const busyWorker = {
  command: python(
    'w = Worker()\nwhile w.running():\n  w.step(0, observation=[123456789] * 200)\n  w.record("k", 1)\n  time.sleep(0.001)',
  ),
};
const goesOn = async (run) => {
  const { records } = run();
  await waitFor(() => run().records > records + 500);
};

systemTest(
  'on a full disk the worker goes on and its dropped steps are counted; with room again, steps are stored',
  ['root', 'python3'],
  async () => {
    const dir = mountTmpfs('16m');
    const { run, logger, client, steps, until } = await startSupervisor([busyWorker], {
      config: { database: join(dir, 'runs.sqlite'), credits: 100, max_database_bytes: 8e6 },
    });
    await waitFor(() => run().steps > 10);
    const freeDisk = fillDisk(dir);
    await waitFor(() => logger.of('worker.store_failed')[0]);
    // Sooner than the 10 s that a silent database is given.
    await waitFor(() => run().dropped > 0, 8000);
    await goesOn(run);
    expect((await client.health()).is_healthy).toBe(false);
    freeDisk();
    await waitFor(() => logger.of('worker.store_recovered')[0]);
    const { dropped, steps: before } = run();
    await goesOn(run);
    await client.command('cancel', 'w');
    const ended = await until('TERM');
    expect(ended.dropped).toEqual(dropped);
    expect(ended.steps + ended.dropped).toEqual(ended.records);
    expect(ended.resets).toBe(0);
    expect(logger.of('worker.telemetry_dropped').reduce((sum, { kv }) => sum + kv.count, 0)).toBe(dropped);
    expect((await steps('w', before)).length).toBe(ended.steps - before);
  },
);

for (const [mishap, cause] of Object.entries({
  garbled(database) {
    const bytes = readFileSync(database);
    writeFileSync(database, bytes.fill(0xff, 5 * 4096), { flag: 'r+' });
  },
  removed: (database) => removeTree(dirname(database)),
})) {
  systemTest(
    `a database that is ${mishap} in flight is started afresh, and has the run and its later steps`,
    ['python3'],
    async () => {
      const config = { database: join(tempDir(), 'db/runs.sqlite'), credits: 100, max_database_bytes: 8e6 };
      const { run, logger, supervisor } = await startSupervisor([busyWorker], { config });
      await waitFor(() => statSync(config.database).size > 6e6, 40_000);
      cause(config.database);
      await waitFor(() => logger.of('worker.store_failed')[0], 40_000);
      await goesOn(run);
      await supervisor.stop();
      expect(logger.of('worker.store_damaged')).toHaveLength(mishap === 'garbled' ? 1 : 0);
      const next = await startSupervisor([{ ...busyWorker, autostart: false }], { config });
      expect(await next.steps(run().run_id, run().steps - 300)).toHaveLength(300);
    },
  );
}

systemTest(
  'a database that hangs is waited for only so long, and what waited is stored when it returns',
  ['python3'],
  async () => {
    const { run, until, client, steps, logger } = await startSupervisor([busyWorker], {
      config: { credits: 100 },
    });
    const store = childRunning('store-process');
    await waitFor(() => run().steps > 10);
    process.kill(store, 'SIGSTOP');
    await waitFor(() => run().dropped > 0, 30_000).finally(() => process.kill(store, 'SIGCONT'));
    expect(run().state).toBe('EXEC');
    await waitFor(() => logger.of('worker.store_recovered')[0]);
    await client.command('cancel', 'w');
    expect(await steps('w')).toHaveLength((await until('TERM')).steps);
  },
);

test('with isDatabaseOptional, workers run beside a newer database, which stays untouched', async () => {
  const database = newerDatabase();
  const before = filesIn(dirname(database));
  const { until, logger } = await startSupervisor([stepping(50)], {
    config: { database, credits: 10 },
    isDatabaseOptional: true,
  });
  expect(await until('TERM')).toMatchObject({ outcome: 'completed', dropped: 40 });
  expect(logger.of('worker.store_down')[0].msg).toContain('has schema 2');
  expect(filesIn(dirname(database))).toEqual(before);
});
