import { rmSync } from 'node:fs';
import { isAlive, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board, range } from '../cli.fixture.js';

/** A flight with 100 records synced and 50 more in the ring, whose companion and recorder are both killed. */
async function killBoth() {
  const board = new Board();
  const run = await board.start();
  const [recorder] = run.recorderPids();
  board.publish(100);
  await board.synced();
  process.kill(recorder, 'SIGSTOP');
  board.publish(50);
  await run.stop('SIGKILL');
  process.kill(recorder, 'SIGKILL');
  await waitFor(() => !isAlive(recorder));
  expect(board.manifest()).toMatchObject({ run_status: 'running', bundle_status: 'open' });
  return board;
}

test('when the companion is killed, the recorder drains and seals the flight as crashed', async () => {
  const board = new Board();
  const run = await board.start();
  board.publish(1000);
  await run.stop('SIGKILL');
  expect(await board.sealed()).toMatchObject({
    run_status: 'crashed',
    outcome: 'crashed',
    exit_reason: 'companion_lost',
    recovered: false,
  });
  expect(await board.counts()).toEqual(range(1000));
  await waitFor(() => !isAlive(run.recorderPids()[0]));
});

test('a killed recorder is restarted, and resumes the flight with no loss and no duplicate', async () => {
  const board = new Board();
  const run = await board.start();
  const publishing = setInterval(() => board.publish(20), 2);
  for (const kills of range(3)) {
    await waitFor(() => run.recorderPids().length > kills);
    await waitFor(async () => (await board.payloads('recorder_fault').catch(() => [])).length >= kills);
    process.kill(run.recorderPids().at(-1), 'SIGKILL');
  }
  clearInterval(publishing);
  expect(await run.stop()).toBe(0);
  expect(await board.counts()).toEqual(range(board.published));
  expect(board.manifest()).toMatchObject({ outcome: 'completed', losses: [] });
  expect(await board.payloads('recorder_fault')).toMatchObject(range(3).map(() => ({ fault: 'restarted' })));
  expect((await board.flights('verify')).code).toBe(0);
});

test('when both are killed, flights recover seals the flight with what the rings hold', async () => {
  const board = await killBoth();
  expect(await board.flights('recover')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Nothing was lost'),
  });
  expect(board.manifest()).toMatchObject({ bundle_status: 'sealed', outcome: 'crashed', recovered: true });
  expect(await board.counts()).toEqual(range(150));
  expect(await board.flights('recover', '1')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('only verified'),
  });
});

test('when both are killed, the next run seals that flight while it records its own', async () => {
  const board = await killBoth();
  const run = await board.start();
  board.publish(10);
  await run.waitForLog('recorder.recovered');
  await run.stop();
  expect(await board.counts(1)).toEqual(range(150));
  expect(await board.counts(2)).toEqual(range(160).slice(150));
});

test('when the rings are gone too, as after a power cut, recovery is lossy and says so', async () => {
  const board = await killBoth();
  rmSync(board.runtimeDir, { recursive: true });
  const { code, lines } = await board.flights('recover', 'latest', '--json');
  expect(code).toBe(3);
  expect(lines()[0].result).toBe('lossy');
  expect(board.manifest().losses).toMatchObject([{ cause: 'unsynced_tail' }]);
  expect(await board.counts()).toEqual(range(100));
});
