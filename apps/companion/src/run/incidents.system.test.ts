import { join } from 'node:path';
import { KernelLogFile, startNats, systemTest, tempDir, waitFor } from '@flight-companion/test-support';
import { frame, StandInAutopilot } from '@flight-companion/test-support/mavlink';
import { expect, test } from 'vitest';
import { Board, companion, section, worker, writeFile } from '../cli.fixture.js';

test('each trouble that the companion sees is listed once for each time, and the verdict tells of each once', async () => {
  const log = new KernelLogFile();
  const autopilot = new StandInAutopilot();
  autopilot.isArmed = true;
  const config = [
    `[vitals]\nkernel_log = "${log.path}"`,
    `[mavlink]\nurl = "udpout://127.0.0.1:${await autopilot.onUdp()}"`,
    worker('nav', ['sh', '-c', 'echo pid $$; exit 7'], 'handshake = false\nmax_resets = 1'),
    section(
      'modules',
      'map',
      'export function start() { throw new Error(`no tile ${Math.random()}`); }',
      'restart = "on_failure"\nmax_restarts = 1',
    ),
  ];
  const board = new Board();
  const run = await board.start(['--simulate'], config.join('\n'));
  await run.waitForLog('autopilot.armed');
  log.write('Unable to handle kernel NULL pointer dereference at virtual address 0000000000000008');
  log.write('lidar[4242]: segfault at 0 ip 0000555 sp 00007ff error 4');
  log.write('usb 2-1: USB disconnect, device number 3');
  const crash = [frame('STATUSTEXT', { severity: 0, text: 'Crash: Disarming' })];
  autopilot.frames = () => crash.splice(0);
  await waitFor(async () => (await board.payloads('autopilot.text')).length > 0);
  autopilot.isArmed = false;
  await Promise.all([
    run.waitForLog('autopilot.disarmed'),
    board.hosted('nav', 'given_up'),
    board.hosted('map', 'given_up'),
  ]);
  for (const words of [['take-off'], ['--incident', 'it lurched']])
    expect((await companion(['mark', ...words, '--runtime-dir', board.runtimeDir])).code).toBe(0);
  await run.stop();

  const [{ incidents }] = (await board.flights('list', '--json')).lines()[0];
  expect(Object.fromEntries(incidents.map(({ signature, count }) => [signature, count]))).toEqual({
    'nav:crash:7': 2,
    'nav:given_up': 1,
    'map:crash:no tile #': 2,
    'map:given_up': 1,
    'kernel:kernel_oops': 1,
    'lidar:segfault': 1,
    'autopilot:emergency:Crash: Disarming': 1,
    'user:mark:it lurched': 1,
  });
  expect((await board.flights('list')).stdout).toContain('10 incidents');
  const { findings } = (await board.flights('report', '1', '--json')).lines()[0];
  for (const words of ['it lurched', 'Crash: Disarming', 'nav failed', 'map failed'])
    expect(findings.filter((text) => text.includes(words))).toHaveLength(1);
});

systemTest(
  "an incident's segment reaches the fleet by itself, and so do the later ones of a flight that never ends",
  ['nats-server'],
  async () => {
    const { urls } = await startNats();
    const config = `[fleet]\nurls = ${JSON.stringify(urls)}\nvehicle_id = "v"`;
    const fleet = (...args) =>
      companion(['fleet', ...args, '--config', writeFile('c.toml', config), '--json']);
    const onServer = async () => (await fleet('flights')).lines()[0]?.[0];
    const board = new Board();
    await board.start(['--simulate'], config);
    await companion(['mark', '--incident', 'it lurched', '--runtime-dir', board.runtimeDir]);
    expect(await waitFor(onServer, 40_000)).toMatchObject({
      incident_count: 1,
      first_incident: 'it lurched',
    });

    board.publish(1);
    await waitFor(async () => (await onServer()).files > 1, 60_000);
    const out = tempDir();
    await fleet('pull', 'v', '--out', out);
    const exported = await companion([
      'flights',
      'export',
      join(out, 'v/flight-000001'),
      '--kind',
      'incident,count',
    ]);
    expect(exported.lines().map(({ kind }) => kind)).toEqual(['incident', 'count']);
  },
  120_000,
);
