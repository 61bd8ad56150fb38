import { getPriority } from 'node:os';
import { childRunning, crashOnSignal, freePort, isAlive, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board } from '../../cli.fixture.js';

test("the uplink's crash is in the flight with its cause, and a new one runs at low priority until the stop", async () => {
  const board = new Board();
  const fleet = `[fleet]\nurls = ["nats://127.0.0.1:${await freePort()}"]\nvehicle_id = "v"`;
  const run = await board.start(['--simulate'], fleet, { env: { NODE_OPTIONS: crashOnSignal() } });
  await run.waitForLog('fleet.failed');
  process.kill(childRunning('fleet-process', run.child.pid), 'SIGUSR2');
  const died = await run.waitForLog('fleet.died');
  expect(died.msg).toMatch(/exited with code 1: [^]*Error: a crash/);

  await waitFor(() => run.logged('fleet.failed').length === 2, 40_000);
  const second = childRunning('fleet-process', run.child.pid);
  expect(getPriority(second)).toBeGreaterThanOrEqual(10);
  expect([await run.stop(), isAlive(second), run.logged('fleet.died')]).toEqual([0, false, [died]]);
  expect(await board.payloads('log')).toContainEqual(died);
});
