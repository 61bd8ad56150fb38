import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { longestStopS, resolveWorkers } from '../settings.js';
import { plain, startSupervisor } from '../supervisor.fixture.js';
import { configDigest } from './config-digest.js';

const declare = (order) => Object.entries(order).map(([name, after]) => ({ name, command: ['x'], after }));

test('workers start in the order of after, whatever their order in the config, and stop in reverse', async () => {
  const log = join(tempDir(), 'log');
  const script = `trap 'sleep $2; echo "-$1" >> "$0"; exit' TERM; sleep $2; echo "+$1" >> "$0"
    echo '{"type":"hello","protocol_version":1}'; sleep 1000 & wait`;
  const worker = (name, delayS, after) => ({
    name,
    ...plain(script, log, name, delayS),
    handshake: true,
    after,
    heartbeat_timeout_s: 60,
  });
  const { supervisor, until } = await startSupervisor([
    worker('plan', '0.3', ['vio']),
    worker('vio', '0', ['camera']),
    worker('camera', '0.3', []),
  ]);
  await until('EXEC', 'plan');
  await supervisor.stop();
  expect(readFileSync(log, 'utf8').trim().split('\n')).toEqual([
    '+camera',
    '+vio',
    '+plan',
    '-plan',
    '-vio',
    '-camera',
  ]);
});

test.each([
  [{ a: ['b'], b: ['c'], c: ['b'] }, /cycle: b after c after b/],
  [{ a: ['a'] }, /cycle: a after a/],
  [{ a: ['camra'], camera: [] }, /after camra, and there is no such worker. The config has: a, camera/],
])('the order %j is a config error', (order, message) => {
  expect(() => resolveWorkers(declare(order))).toThrow(
    expect.objectContaining({ code: 'invalid_config', message: expect.stringMatching(message) }),
  );
});

test('a stop may take the timeouts of the slowest chain', () => {
  const { workers } = resolveWorkers(declare({ a: ['b', 'c'], b: ['c'], c: [], alone: [] }));
  expect(longestStopS(workers)).toBe(9);
  expect(longestStopS(workers.slice(2))).toBe(3);
  expect(longestStopS([])).toBe(0);
});

test('after a worker that is given up, an ordinary one waits with a warning until it is started again, and a critical one is given up', async () => {
  const fixed = join(tempDir(), 'fixed');
  const camera = {
    name: 'camera',
    ...plain(`test -e "$0" && echo '{"type":"hello","protocol_version":1}'`, fixed),
    handshake: true,
    restart: 'never',
  };
  const { until, run, logger, client } = await startSupervisor([
    camera,
    { ...plain('sleep 1000'), after: ['camera'] },
    { name: 'vital', ...plain('sleep 1000'), after: ['camera'], critical: true },
  ]);
  const what = 'the worker camera, which has been given up';
  expect(await until('TERM', 'vital')).toMatchObject({ outcome: 'failed', reason: `it needs ${what}` });
  expect(await waitFor(() => logger.of('worker.waiting')[0])).toMatchObject({
    level: 'WARN',
    kv: { waits_for: what },
  });
  expect((await client.list()).runs.find(({ worker }) => worker === 'w')).toMatchObject({
    state: 'INIT',
    waits_for: what,
  });
  writeFileSync(fixed, '');
  await client.submit('camera');
  await until('EXEC');
  expect(run().waits_for).toBeUndefined();
});

test('a fault uses up no reset if the host then finds that a capability is gone, however often that happens', async () => {
  const outage = join(tempDir(), 'outage');
  const streamer = {
    ...plain('until test -e "$0"; do sleep 0.02; done; exit 1', outage),
    requires: ['internet'],
    max_resets: 0,
    reset_backoff_s: 0.01,
  };
  let isNoticed = true;
  const { supervisor, until, run } = await startSupervisor([streamer], {
    config: { capabilities: ['internet'] },
    refreshCapabilities: async () => isNoticed && supervisor.setCapabilities([]),
  });
  for (const resets of [0, 1, 2]) {
    expect((await until('EXEC')).resets).toBe(resets);
    writeFileSync(outage, '');
    await waitFor(() => run().waits_for === 'the capability internet');
    rmSync(outage);
    supervisor.setCapabilities(['internet']);
  }
  isNoticed = false;
  writeFileSync(outage, '');
  expect((await until('TERM')).outcome).toBe('failed');
});

test('equal settings have one digest, however they are written, and any other has another', () => {
  const digestOf = (more) =>
    configDigest(resolveWorkers([{ name: 'w', command: ['x'], cwd: '/', seed: 1, ...more }]).workers[0]);
  expect(digestOf({ pty: false, env: { a: '1', b: '2' } })).toBe(digestOf({ env: { b: '2', a: '1' } }));
  expect(digestOf({ pty: true })).not.toBe(digestOf({}));
});

test('nobody waits for an optional worker that is not installed', async () => {
  const { until } = await startSupervisor([
    { ...plain('true'), after: ['lidar'] },
    { name: 'lidar', command: ['no-such-program'], optional: true },
  ]);
  expect((await until('TERM')).outcome).toBe('completed');
});
