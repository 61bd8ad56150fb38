import { readdirSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineRecordKind, Type } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';
import { readFlight } from '@flight-companion/fdr-store';
import {
  fillDisk,
  mountTmpfs,
  REPOSITORY,
  systemTest,
  tempDir,
  waitFor,
} from '@flight-companion/test-support';
import { SimulatedOrin } from '@flight-companion/thermal-publisher';
import { expect, onTestFinished, test } from 'vitest';
import { Board, Count, range, section, worker } from '../cli.fixture.js';

const SLEEPER = worker('navigation', ['sleep', '1000'], 'handshake = false');
const WARNS = `export const start = ({ logger }) => void setInterval(() => logger.warn('tick', 'Tick.'), 50);`;

const smallBoard = (size) => new Board(tempDir(), mountTmpfs(size));
const totalsOf = async (board, id) =>
  (await board.status()).recorder.producers.find((each) => each.producer_id === id);

systemTest(
  'a runtime directory without a free byte stops no start, and each ring comes, with its losses, once there is room',
  ['root'],
  async () => {
    const board = smallBoard('32m');
    board.publish(10);
    const filler = fillDisk(board.runtimeDir);
    const run = await board.start(
      ['--simulate'],
      `[mavlink]\nurl = "simulated"\n${section('modules', 'm', WARNS)}${SLEEPER}`,
    );
    await Promise.all(['worker.executing', 'tick', 'recorder.runtime_dir_full'].map(run.waitForLog));
    await board.synced();
    expect(run.logged('companion.no_ring').map(({ kv }) => kv.producer_id)).toEqual(
      expect.arrayContaining(['companion', 'companion.vitals', 'worker_supervisor', 'm']),
    );
    filler();
    const { refused } = await waitFor(
      async () => (await totalsOf(board, 'm'))?.recorded > 0 && totalsOf(board, 'm'),
    );
    await waitFor(() => totalsOf(board, 'companion.vitals'));
    await waitFor(() => readdirSync(board.runtimeDir).includes('active-flight.json'));
    expect(await run.stop()).toBe(0);
    const recorded = (await board.payloads('log')).filter(({ kind }) => kind === 'tick').length;
    expect(await board.payloads('system.boot')).toHaveLength(1);
    expect(recorded + refused).toBe(run.logged('tick').length);
    expect(await board.counts()).toEqual(range(10));
    expect(await board.payloads('recorder_fault')).toMatchObject([{ fault: 'runtime_dir_full' }]);
  },
);

systemTest('a recorder that is killed resumes although the runtime directory is full', ['root'], async () => {
  const board = smallBoard('32m');
  const run = await board.start();
  board.publish(10);
  fillDisk(board.runtimeDir);
  process.kill(run.recorderPids()[0], 'SIGKILL');
  await run.waitForLog('recorder.restarted');
  board.publish(10);
  await board.synced();
  expect(await run.stop()).toBe(0);
  expect(await board.counts()).toEqual(range(20));
});

systemTest(
  'rings without a producer give way, also in a flight with no other records, and none is missed as silent',
  ['root'],
  async () => {
    const Periodic = defineRecordKind('count', Type.Object({ n: Type.Number() }), { expectedPeriodMs: 2500 });
    const board = smallBoard('24m');
    const run = await board.start(['--sysfs-root', tempDir()], '[vitals]\nenabled = false');
    for (const n of range(12)) {
      const fdr = await waitFor(() =>
        FdrClient.open({ producerId: `node_${n}`, runtimeDir: board.runtimeDir }),
      );
      fdr.publish(Periodic, { n });
      fdr.close();
    }
    const { uptime_s } = await board.status();
    await waitFor(async () => (await board.status()).uptime_s > uptime_s + 5);
    expect(await run.stop()).toBe(0);
    expect((await board.counts()).sort((a, b) => a - b)).toEqual(range(12));
    expect(await board.payloads('kind_silent')).toEqual([]);
    expect(board.manifest().losses).toEqual([]);
  },
);

systemTest('a module has the thermal state although the runtime directory is full', ['root'], async () => {
  const board = smallBoard('8m');
  const orin = new SimulatedOrin(tempDir());
  const tells = `export const start = ({ logger, thermalState }) =>
    void setInterval(() => thermalState().thermal_throttle_active && logger.info('throttled', ''), 20);`;
  fillDisk(board.runtimeDir);
  const run = await board.start(['--sysfs-root', orin.root], section('modules', 'm', tells));
  expect(run.logged('throttled')).toEqual([]);
  orin.setGpuTemp(100);
  await run.waitForLog('throttled');
});

test('only the latest damaged rings are kept, and no abandoned draft', async () => {
  const board = new Board();
  const pathOf = (name) => join(board.runtimeDir, name);
  for (const n of range(10)) writeFileSync(pathOf(`node_${n}@0.ring`), 'no ring');
  for (const name of ['old@new', 'fresh@new']) writeFileSync(pathOf(name), '');
  utimesSync(pathOf('old@new'), 0, 0);
  await board.start();
  const left = (suffix) => readdirSync(board.runtimeDir).filter((name) => name.endsWith(suffix));
  await waitFor(() => left('.damaged').length === 4 && left('@new').length === 1);
  expect(left('@new')).toEqual(['fresh@new']);
});

test("producers with the companion's own names, a module's or a worker's keep nothing from starting or recording", async () => {
  const board = new Board();
  const names = [
    'companion',
    'saturation_monitor',
    'c7_inference.thermal',
    'companion.vitals',
    'companion.workers',
  ];
  const all = [...names, 'worker_supervisor', 'm', 'navigation', '__proto__', 'constructor', 'x'.repeat(100)];
  all.forEach((producerId, n) => {
    const fdr = FdrClient.open({ producerId, runtimeDir: board.runtimeDir });
    onTestFinished(() => fdr.close());
    fdr.publish(Count, { n });
  });
  const run = await board.start(['--simulate'], section('modules', 'm', WARNS) + SLEEPER);
  await Promise.all(['worker.executing', 'tick'].map(run.waitForLog));
  await waitFor(async () => (await totalsOf(board, 'companion.vitals')).recorded > 1);
  expect(await run.stop()).toBe(0);
  expect(run.logged('companion.no_ring')).toEqual([]);
  expect((await board.counts()).sort((a, b) => a - b)).toEqual(range(all.length));
  for (const kind of ['c7.thermal_sample', 'worker.transition', 'log'])
    expect(await board.payloads(kind)).not.toEqual([]);
  expect((await board.flights('verify')).code).toBe(0);
});

test('a worker opens a client under its own name, beside the records that it prints', async () => {
  const source = `
    import { defineRecordKind, Type } from '@flight-companion/contracts';
    import { FdrClient } from '@flight-companion/fdr-client';
    const print = (n) => console.log(JSON.stringify({ type: 'record', kind: 'printed', payload: { n } }));
    print(0);
    await new Promise((done) => setTimeout(done, 200));
    FdrClient.open({ producerId: 'vio' }).publish(defineRecordKind('own', Type.Object({ n: Type.Number() })), { n: 1 });
    print(2);`;
  const board = new Board();
  const command = [process.execPath, '--input-type=module', '-e', source];
  const run = await board.start(
    ['--simulate'],
    worker('vio', command, `handshake = false\ncwd = "${REPOSITORY}"`),
  );
  expect((await run.waitForLog('worker.terminated')).kv.outcome).toBe('completed');
  expect(await run.stop()).toBe(0);
  const records = [];
  for await (const { producer_id, kind, payload } of readFlight(board.dir(), { kinds: ['printed', 'own'] }))
    records.push(`${producer_id} ${kind} ${payload.n}`);
  expect(records.sort()).toEqual(['vio own 1', 'vio printed 0', 'vio printed 2']);
  expect((await board.flights('verify')).code).toBe(0);
});
