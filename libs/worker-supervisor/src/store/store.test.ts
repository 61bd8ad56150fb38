import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { childRunning, crashOnSignal, tempDir, waitFor } from '@flight-companion/test-support';
import Database from 'libsql';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SupervisorClient } from '../client.js';
import { plain, range, startSupervisor } from '../supervisor.fixture.js';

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
  expect([(await steps('w')).length, (await until('TERM')).outcome]).toEqual([50_000, 'completed']);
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
  expect([run().steps, paused.steps < 6000, payloads('worker.flow').map(({ signal }) => signal)]).toEqual([
    paused.steps,
    true,
    ['STARVED'],
  ]);
  process.kill(store, 'SIGCONT');
  expect(indexesOf(await steps('w'))).toEqual(range(40_000));
  const signals = payloads('worker.flow').map(({ signal }) => signal);
  expect([signals, run().rejected]).toEqual([
    signals.map((_, index) => (index % 2 ? 'RESUMED' : 'STARVED')),
    0,
  ]);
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

test('a newer database is refused untouched', async () => {
  const database = join(tempDir(), 'runs.sqlite');
  new Database(database).exec(
    "PRAGMA user_version = 2; CREATE TABLE newer (x); INSERT INTO newer VALUES ('kept')",
  );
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
