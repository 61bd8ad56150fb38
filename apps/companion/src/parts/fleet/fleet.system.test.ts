import { getPriority } from 'node:os';
import { isHeld } from '@flight-companion/fdr-store/internal';
import {
  childRunning,
  crashOnSignal,
  freePort,
  isAlive,
  startNats,
  systemTest,
  waitFor,
} from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board, companion, writeFile } from '../../cli.fixture.js';
import { metricsOf } from '../../status/metrics.js';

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
  expect(await run.stop()).toBe(0);
  expect(isAlive(second)).toBe(false);
  expect(run.logged('fleet.died')).toEqual([died]);
  expect(await board.payloads('log')).toContainEqual(died);
});

systemTest(
  'a refusal shows on the vehicle and on the ground, and so does a crash once it is pushed',
  ['nats-server'],
  async () => {
    const full = await startNats(
      'accounts { A { jetstream {}, users: [{ user: u, password: p, permissions: { publish: { deny: ["$O.>"] } } }] } }\nno_auth_user: u',
    );
    const sectionFor = ({ urls }) =>
      `[fleet]\nurls = ${JSON.stringify(urls)}\nvehicle_id = "v"\nstatus_period_s = 0.2`;
    const board = new Board();
    const fleet = (server, ...args) =>
      companion(['fleet', ...args, '--config', writeFile('c.toml', sectionFor(server))]);
    await board.launch(['--simulate', '--duration', '0.1']).exited;
    const run = await board.start(['--simulate'], sectionFor(full));
    await waitFor(async () => (await board.status()).fleet.state === 'refused');
    expect(await metricsOf(await board.status())).toMatch(
      /uplink_state{state="refused"} 1[^]*uplink_pending_flights 1/,
    );
    await waitFor(async () =>
      /yes .* 1 +REFUSED\n\nv: .*permissions/.test((await fleet(full, 'status')).stdout),
    );
    const recorder = childRunning('recorder', run.child.pid);
    for (const pid of [run.child.pid, recorder]) process.kill(pid, 'SIGKILL');
    await waitFor(() => !isAlive(recorder) && !isHeld(board.dir(2)));

    const server = await startNats();
    const push = () => fleet(server, 'push', '--flights-dir', board.flightsDir);
    expect((await push()).stderr).toContain('flight-000002 was interrupted');
    await board.flights('recover');
    expect((await push()).code).toBe(0);
    expect((await fleet(server, 'flights')).stdout).toMatch(
      /1 +sealed .* completed +none\n.* 2 +sealed .* crashed \(.* 1: The recording breaks off/,
    );
    expect((await fleet(server, 'status')).stdout).toMatch(/ 2 +NO .* 0 +stopped\n$/);
  },
);
