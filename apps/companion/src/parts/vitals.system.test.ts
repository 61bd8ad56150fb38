import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SimulatedOrin } from '@flight-companion/thermal-publisher';
import {
  KernelLogFile,
  limitMemory,
  mountFaulty,
  systemTest,
  tempDir,
  waitFor,
} from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board, companion, worker } from '../cli.fixture.js';

const PLAIN = 'handshake = false\nrestart = "never"';

test('a simulated flight has vitals in its records and its status, and none when they are turned off', async () => {
  const board = new Board();
  const own = JSON.stringify({ type: 'record', kind: 'system.event', payload: { code: 7 } });
  const run = await board.start(
    ['--simulate'],
    worker('w', ['sh', '-c', `echo '${own}'; sleep 100 & sleep 100`], PLAIN),
  );
  await waitFor(async () =>
    (await board.payloads('system.process')).some(
      ({ name, processes, cpu_pct }) => name === 'w' && processes >= 2 && cpu_pct !== null,
    ),
  );
  const { stdout } = await companion(['status', '--runtime-dir', board.runtimeDir]);
  for (const line of [
    /GPU clock +\d+ MHz/,
    /Input +19\.\d\d V/,
    /Power mode +25W/,
    /companion +\d+ % +\d+ MB/,
    /sat ok \(recorder saturation\)/,
  ])
    expect(stdout).toMatch(line);
  await run.stop();
  const known = Object.entries((await board.payloads('system.vitals')).at(-1)).flatMap(([name, value]) =>
    value === null ? [] : name,
  );
  expect(known).toEqual(
    expect.arrayContaining([
      'cpu_busy_pct',
      'gpu_busy_pct',
      'mem_available_bytes',
      'input_power_w',
      'is_over_current',
      'fan_rpm',
    ]),
  );
  expect(await board.payloads('system.boot')).toMatchObject([
    { reset_reason: 'SYS_RESET_N', power_mode: '25W' },
  ]);
  // A worker cannot pose as the board.
  expect(await board.payloads('system.event')).toEqual([]);
  expect(run.stdout).toContain("system.event is one of the companion's own kinds");
  expect((await board.flights('report', '--json')).lines()[0].kinds).toEqual([]);

  const off = await board.start(['--simulate'], '[vitals]\nenabled = false');
  expect((await board.status()).vitals).toBeUndefined();
  await off.stop();
  expect(await board.payloads('system.vitals', 2)).toEqual([]);
});

test('an event from while the companion was paused has its own time in the report', async () => {
  const board = new Board();
  const log = new KernelLogFile();
  const run = await board.start(['--simulate'], `[vitals]\nkernel_log = "${log.path}"`);
  await waitFor(async () => (await board.payloads('system.vitals')).length > 0);
  run.child.kill('SIGSTOP');
  log.write('usb 1-1: USB disconnect, device number 2');
  await sleep(3000);
  const resumedS = (Number(process.hrtime.bigint()) - board.manifest().started_mono_ns) / 1e9;
  run.child.kill('SIGCONT');
  await run.stop();
  const { events } = (await board.flights('report', '--json')).lines()[0];
  expect(events.find(({ type }) => type === 'usb_disconnect').at_s).toBeLessThan(resumedS - 0.5);
});

systemTest(
  "the real OOM killer is named in a worker's fault, through a shell too, and in no other's",
  ['root', 'a memory cgroup and /dev/kmsg', 'python3'],
  async () => {
    const leak = 'import time\nheld = []\nwhile True:\n  held.append(b"x" * 2_000_000)\n  time.sleep(0.2)';
    const limited = (how) => [
      'sh',
      '-c',
      `echo $$ > "$0"; ${how} python3 -c "$1"; exit 3`,
      limitMemory(100e6),
      leak,
    ];
    const board = new Board();
    const run = await board.start(
      ['--sysfs-root', tempDir()],
      worker('odometry', limited('exec'), PLAIN) +
        worker('wrapped', limited('sleep 2;'), PLAIN) +
        worker('bystander', ['sleep', '100'], PLAIN),
    );
    await board.hosted('wrapped', 'given_up');
    await board.hosted('odometry', 'given_up');
    process.kill((await board.status()).workers.find((each) => each.worker === 'bystander').pid, 'SIGKILL');
    await board.hosted('bystander', 'given_up');
    await run.stop();

    const exits = Object.fromEntries(
      (await board.payloads('worker.exit')).map((each) => [each.worker, [each.oom_kill, each.fault]]),
    );
    expect(exits).toEqual({
      odometry: ['certain', expect.stringContaining("the kernel's OOM killer took it")],
      wrapped: ['certain', expect.stringContaining('took one of its processes')],
      bystander: [undefined, 'it was ended by SIGKILL'],
    });
    const kills = (await board.payloads('system.event')).filter(({ group }) => group in exits);
    expect(kills).toMatchObject(
      Array(2).fill({
        type: 'oom_kill',
        text: expect.stringContaining('(python3)'),
        kernel_time_s: expect.any(Number),
      }),
    );
    const { verdict } = (await board.flights('report', '--json')).lines()[0];
    expect(verdict).toMatch(
      /odometry was killed for memory at \d+ s, after growing [\d.]+ [MG]B a minute to \d+ MB, under a memory limit/,
    );
  },
);

systemTest(
  'rails that hang delay neither a throttle flip, a kernel event nor the end',
  ['root', 'FUSE and python3-fusepy'],
  async () => {
    const orin = new SimulatedOrin(tempDir());
    const log = new KernelLogFile();
    const { dir, setFaults } = await mountFaulty(orin.root);
    setFaults(
      { op: 'read', path: 'hwmon0/in1_input', result: 'hang' },
      { op: 'read', path: 'hwmon0/curr', result: 'hang' },
    );
    const board = new Board();
    const run = await board.start(['--sysfs-root', dir], `[vitals]\nkernel_log = "${log.path}"`);
    await run.waitForLog('vitals.sensor_unreadable');
    orin.setGpuTemp(100);
    log.write('mmc0: Timeout waiting for hardware interrupt.');
    await run.waitForLog('c7.thermal.throttle_entered');
    await waitFor(async () => (await board.status()).vitals.event_counts.storage_error === 1);
    await waitFor(async () =>
      (await board.payloads('system.vitals')).some(
        (sample) => sample.gpu_busy_pct === 99 && sample.input_voltage_v === null,
      ),
    );
    expect(await run.stop()).toBe(0);
    expect(run.logged('companion.stop_timed_out')).toEqual([]);
  },
);

test('doctor shows the vitals, gives the fix for a missing log, and captures their files', async () => {
  const { root } = new SimulatedOrin(tempDir());
  const file = join(tempDir(), 'board.json');
  const env = { COMPANION_VITALS_KERNEL_LOG: join(root, 'none') };
  const { code, stdout } = await companion(
    ['doctor', '--sysfs-root', root, '--capture', file, ...new Board().folders],
    { env },
  );
  for (const line of [
    /Rail VDD_IN +19\.\d\d V, [\d.]+ W/,
    /Last reset +power-on/,
    /WARNING: Kernel events are not recorded.*\n.*--device \/dev\/kmsg/,
  ])
    expect(stdout).toMatch(line);
  const { files, vitals } = JSON.parse(readFileSync(file, 'utf8'));
  expect(code).toBe(0);
  expect(files['class/hwmon/hwmon0/in1_label']).toBe('VDD_IN');
  expect(vitals.sample.fan_rpm).toBeGreaterThan(0);
  expect(vitals.boot.boot_id).toBeNull();
  expect(Object.keys(vitals.proc_files)).toEqual(expect.arrayContaining(['stat', 'meminfo']));
});
