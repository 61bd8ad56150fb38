import { randomBytes } from 'node:crypto';
import { truncateSync } from 'node:fs';
import { join } from 'node:path';
import { compileValidator, ThermalState } from '@flight-companion/contracts';
import { SimulatedOrin } from '@flight-companion/thermal-publisher';
import { systemTest, tempDir, TestProcess, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { BIN, Board, companion, range, writeFile } from '../cli.fixture.js';

test.each([
  '',
  'run',
  'thermal',
  'mark',
  'config',
  'doctor',
  'flights',
  'flights list',
  'flights verify',
  'flights export',
  'flights recover',
])('companion %s --help explains itself', async (command) => {
  const { code, stdout } = await companion([...command.split(' ').filter(Boolean), '--help']);
  expect(code).toBe(0);
  expect(stdout).toEqual(expect.stringMatching(new RegExp(`Usage: companion ${command}[^]*Exit codes`)));
});

test.each([
  'fly',
  'run --duration soon',
  'run --simulate --replay x',
  'run --replay /no/such/log',
  'flights export --csv',
  'flights export --from noon',
  'thermal --source x',
  'mark',
])('companion %s is bad usage', async (command) => {
  expect(await companion(command.split(' '), { cwd: tempDir() })).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(/\w+/),
  });
});

test('thermal prints the state, or exits 1 with the reason', async () => {
  const board = new SimulatedOrin(tempDir());
  board.setGpuTemp(100);
  const [state] = (await companion(['thermal', '--json', '--sysfs-root', board.root])).lines();
  expect(compileValidator(ThermalState).parse(state, 'state')).toMatchObject({
    gpu_temp_c: 100,
    thermal_throttle_active: true,
  });
  expect((await companion(['thermal', '--sysfs-root', board.root])).stdout).toBe(
    'CPU 97.5 °C   GPU 100.0 °C   clock 510 MHz   THROTTLED\n',
  );
  expect(await companion(['thermal', '--sysfs-root', tempDir()])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('has no thermal zone'),
  });
});

test("thermal shows the running companion's state, unless a source is named", async () => {
  const board = new Board();
  const hot = new SimulatedOrin(tempDir());
  const cool = new SimulatedOrin(tempDir());
  hot.setGpuTemp(100);
  const config = writeFile('c.toml', `[inference]\nsysfs_root = "${cool.root}"`);
  const thermal = (...args) =>
    companion(['thermal', '--json', '--config', config, '--runtime-dir', board.runtimeDir, ...args]);
  const throttles = async (...args) => (await thermal(...args)).lines()[0].thermal_throttle_active;
  const run = await board.start(['--sysfs-root', hot.root]);
  expect(await throttles()).toBe(true);
  expect(await throttles('--source', 'auto')).toBe(false);
  await run.stop();
  expect(await throttles()).toBe(false);
  expect((await thermal()).stderr).toEqual(expect.stringContaining('read directly'));

  await board.start(['--sysfs-root', tempDir()]);
  expect(await thermal()).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('"is_telemetry_available":false'),
    stderr: expect.stringContaining('The running companion has no thermal state'),
  });
});

test('thermal --watch follows the board until it is interrupted', async () => {
  const board = new SimulatedOrin(tempDir());
  const watch = new TestProcess(process.execPath, [
    BIN,
    'thermal',
    '--watch',
    '--json',
    '--sysfs-root',
    board.root,
  ]);
  await waitFor(() => watch.stdout);
  board.setGpuTemp(100);
  await waitFor(() => watch.jsonLines().at(-1).thermal_throttle_active);
  watch.child.kill('SIGINT');
  expect(await watch.exited).toBe(0);
});

test('a replay is printed at once by thermal, and recorded by run, which ends with it', async () => {
  const log = writeFile(
    't.log',
    range(5)
      .map((n) => `RAM 1/2MB GR3D_FREQ 0%@76 CPU@4${n}C GPU@30C\n`)
      .join(''),
  );
  const printed = (await companion(['thermal', '--json', '--replay', log])).lines();
  expect(printed.map((state) => state.cpu_temp_c)).toEqual([40, 41, 42, 43, 44]);
  const board = new Board();
  expect(await board.launch(['--replay', log], '[inference]\nthermal_poll_hz = 20').exited).toBe(0);
  expect((await board.payloads('c7.thermal_sample')).map((sample) => sample.cpu_temp_c)).toEqual([
    40, 41, 42, 43, 44,
  ]);
  expect(board.manifest()).toMatchObject({ replayed: true, simulated: false, exit_reason: 'replay_ended' });
});

test('flights are listed, verified and exported, and export ends quietly into head', async () => {
  const board = new Board();
  const run = await board.start();
  const follower = new TestProcess(process.execPath, [
    BIN,
    'flights',
    'export',
    '--follow',
    '--kind',
    'count',
    '--flights-dir',
    board.flightsDir,
  ]);
  board.publish(20_000);
  await waitFor(() => follower.stdout.includes('"n":19999'));
  expect((await board.flights('list')).stdout).toMatch(/^1 .* recording/m);
  await run.stop();
  expect(await follower.exited).toBe(0);
  expect(follower.jsonLines().length).toBe(20_000);

  expect((await board.flights('list', '--json')).lines()).toMatchObject([
    [{ flight_number: 1, path: board.dir(), outcome: 'completed' }],
  ]);
  expect((await board.flights('verify', '1', '--json')).lines()[0]).toMatchObject({
    ok: true,
    messages: (await board.flights('export')).lines().length,
  });
  expect((await board.flights('export', '--kind', 'count', '--csv')).stdout).toMatch(
    /^ts,ts_mono_ns,producer_id,seq,n\n\S+,p,0,0\n/,
  );
  const head = new TestProcess('bash', [
    '-o',
    'pipefail',
    '-c',
    '"$0" "$1" flights export "$2" | head -1',
    process.execPath,
    BIN,
    board.dir(),
  ]);
  expect(await head.exited).toBe(0);
  expect(head.stderr).toBe('');
  expect(head.jsonLines()[0].kind).toBe('flight_header');

  truncateSync(join(board.dir(), 'segment-000000.mcap'), 300);
  expect(await board.flights('verify')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('changed: segment-000000.mcap'),
  });
  expect(await board.flights('export')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('cut short'),
  });
  expect(await board.flights('export', '7')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('There is no flight 7'),
  });
});

systemTest('on a terminal, logs are text and a long export shows progress', ['script'], async () => {
  const board = new Board();
  const onTerminal = async (command) => {
    const session = new TestProcess('script', ['-qec', command, '/dev/null'], {
      env: { NODE: process.execPath, BIN },
    });
    expect(await session.exited).toBe(0);
    return session.stdout;
  };
  board.publish(3000, () => randomBytes(200).toString('hex'));
  expect(await onTerminal(`"$NODE" "$BIN" run --simulate --duration 0.1 ${board.folders.join(' ')}`)).toMatch(
    /INFO .*Recording flight 1[^]*The sealed flight is in/,
  );
  expect(
    await onTerminal(
      `"$NODE" "$BIN" flights export ${board.dir()} | (head -c 1 >/dev/null; sleep 1; cat >/dev/null)`,
    ),
  ).toMatch(/Exporting \d+%/);
});
