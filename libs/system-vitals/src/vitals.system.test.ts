import { execFileSync } from 'node:child_process';
import { chmodSync } from 'node:fs';
import { totalmem } from 'node:os';
import { join } from 'node:path';
import {
  childrenOf,
  isAlive,
  KernelLogFile,
  mountFaulty,
  systemTest,
  tempDir,
  TestProcess,
  waitFor,
  writeTree,
} from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { ina3221, startVitals } from './vitals.fixture.js';

const DISCONNECT = 'usb 1-1: USB disconnect, device number';
const DISK_ERROR = 'I/O error, dev sda, sector 8 op 0x1:(WRITE)';
/** So that this machine's own kills are not counted. */
const quietProc = () => ({ proc_root: writeTree(tempDir(), { vmstat: 'oom_kill 3' }) });
const total = (records) => records.reduce((sum, { count }) => sum + count, 0);

test("this machine's load and memory are read, with a real group's, and what it lacks is null", async () => {
  const { vitals, sampled, of } = await startVitals();
  const hog =
    'const held = Buffer.alloc(150e6, 1); setTimeout(() => process.exit(), 50_000); (function spin() { setImmediate(spin, held) })()';
  const shell = new TestProcess('sh', [
    '-c',
    'exec 3<&0; "$0" -e "$1" & read line <&3; kill $!',
    process.execPath,
    hog,
  ]);
  vitals.watch([
    { name: 'hog', pid: shell.child.pid },
    { name: 'gone', pid: 2 ** 22 + 1 },
  ]);
  await waitFor(() =>
    of('process').find((each) => each.processes === 2 && each.rss_bytes > 150e6 && each.cpu_pct > 10),
  );
  await sampled((sample) => sample.cpu_busiest_core_pct > 10 && sample.cpu_busy_pct > 0);
  shell.child.stdin.end();
  expect(vitals.status().sample).toMatchObject({
    mem_total_bytes: totalmem(),
    input_voltage_v: null,
    rails: [],
    is_under_voltage: null,
    fan_rpm: null,
  });
  expect(new Set(of('process').map(({ name }) => name))).toEqual(new Set(['hog']));
  await vitals.stop();
  expect(vitals.status().sample).toBeNull();
});

test("old faults are not new ones, a flood is bounded and counted, and the kernel's loss is said", async () => {
  const log = new KernelLogFile();
  log.write(`${DISCONNECT} 1`, { agoS: -5000 });
  log.write(`${DISCONNECT} 2`, { agoS: 5 });
  // A kernel whose clock is ahead of ours has an old line that looks new. The lines after it are still old.
  log.write('looks new', { priority: 6, agoS: -1 });
  log.write(`${DISCONNECT} 4`, { agoS: -30 });
  const { vitals, of, logger } = await startVitals({ log, config: quietProc() });
  log.write(DISK_ERROR, { times: 5000 });
  log.write('some driver complains', { priority: 4, times: 1000 });
  log.sequence += 40;
  // Its clock may drift from ours.
  log.write(`${DISCONNECT} 3`, { priority: 6, agoS: 100 });
  await waitFor(() => of('event').some(({ type }) => type === 'usb_disconnect'));
  await vitals.stop();
  expect(logger.of('vitals.kernel_log_overrun')).toMatchObject([{ kv: { count: 40 } }]);
  const [errors, others] = [true, false].map((is) =>
    of('event').filter(({ type }) => (type === 'storage_error') === is),
  );
  expect(total(errors)).toBe(5000);
  expect(errors.length).toBeLessThan(60);
  expect(errors.slice(0, 10).map(({ count }) => count)).toEqual(Array(10).fill(1));
  expect(total(of('kernel_message'))).toBe(1000);
  expect(of('kernel_message').length).toBeLessThan(500);
  expect([others, of('earlier_event')].map((events) => events.map(({ text }) => text.at(-1)))).toEqual([
    ['3'],
    ['2'],
  ]);
  expect(vitals.status().event_counts).toMatchObject({ storage_error: 5000, oom_kill: 0 });
  expect(vitals.status().events.map(({ type }) => type)).toContain('usb_disconnect');
});

test('a helper that dies is restarted, and neither misses an event nor repeats one', async () => {
  const before = childrenOf(process.pid);
  const { of, log, logger, vitals } = await startVitals({ config: quietProc() });
  log.write(`${DISCONNECT} 1`);
  await waitFor(() => of('event').length === 1);
  const [helper] = childrenOf(process.pid).filter((pid) => !before.includes(pid));
  process.kill(helper, 'SIGKILL');
  await waitFor(() => logger.of('vitals.helper_failed')[0]);
  log.sequence += 70;
  log.write(`${DISCONNECT} 2`);
  await waitFor(() => logger.of('vitals.kernel_log_overrun')[0]?.kv.count === 70);
  await vitals.stop();
  expect(of('event').map(({ text }) => text.at(-1))).toEqual(['1', '2']);
  expect(of('boot').length).toBe(1);
  expect(childrenOf(process.pid).filter(isAlive)).toEqual(before);
});

test('without the log it says so once, and the counter still tells of a kill for memory', async () => {
  const config = { ...quietProc(), kernel_log: join(tempDir(), 'none') };
  const { vitals, of, logger } = await startVitals({ config });
  const killed = { pid: 77, exit_code: null, signal: 'SIGKILL' };
  expect(await vitals.wasOomKilled(killed)).toBeUndefined();
  writeTree(config.proc_root, { vmstat: 'oom_kill 4' });
  expect(await vitals.wasOomKilled(killed)).toBe('likely');
  await waitFor(() => of('vitals').length >= 3);
  expect(of('event')).toMatchObject([{ type: 'oom_kill', pid: null, kernel_time_s: null }]);
  expect(logger.lines.filter(({ level }) => level === 'WARN').map(({ kind }) => kind)).toEqual([
    'vitals.kernel_log_missing',
  ]);
  expect(vitals.boot.has_kernel_log).toBe(false);
});

systemTest(
  'a sensor that hangs costs only its own value, until it returns',
  ['root', 'FUSE and python3-fusepy'],
  async () => {
    const backing = writeTree(tempDir(), {
      ...ina3221(0, [
        ['VDD_IN', 5000, 1000],
        ['VDD_SOC', 5000, 100],
      ]),
    });
    const { dir, setFaults } = await mountFaulty(backing);
    const { vitals, of, log, logger, sampled } = await startVitals({ sysfsRoot: dir });
    await sampled((sample) => sample.input_power_w === 5);
    setFaults(
      { op: 'read', path: 'curr1_input', result: 'hang' },
      { op: 'read', path: 'in2_input', result: 'EAGAIN' },
    );
    await waitFor(() => logger.of('vitals.sensor_unreadable')[0]?.msg.includes('curr1_input'));
    writeTree(backing, { 'class/hwmon/hwmon0/in1_input': 4500 });
    log.write(`${DISCONNECT} 1`);
    await sampled(
      (sample) =>
        sample.input_voltage_v === 4.5 &&
        sample.input_power_w === null &&
        sample.rails[1].voltage_v === null &&
        sample.cpu_busy_pct !== null,
    );
    await waitFor(() => of('event').some(({ type }) => type === 'usb_disconnect'));
    setFaults();
    await sampled((sample) => sample.input_power_w === 4.5);
    setFaults({ op: 'read', path: 'in1_input', result: 'EIO' });
    await waitFor(() => vitals.status().problems[0]?.problem.includes('in1_input fails (EIO)'));

    setFaults({ op: 'read', path: 'input', result: 'hang' });
    await sampled((sample) => sample.input_voltage_v === null);
    const stoppingMs = performance.now();
    await vitals.stop();
    expect(performance.now() - stoppingMs).toBeLessThan(3000);
    expect(logger.of('vitals.helper_failed')).toEqual([]);
  },
);

systemTest(
  'each thing that an ordinary user may not read is named, with its fix',
  ['root', 'setpriv and prlimit'],
  async () => {
    const root = writeTree(tempDir(), {
      ...ina3221(0, [['VDD_IN', 5000, 1000]]),
      'fs/pstore/dmesg-ramoops-0': 'Panic#1 Part1',
      kmsg: '',
    });
    chmodSync(root, 0o755);
    for (const name of ['class/hwmon/hwmon0/in1_label', 'fs/pstore', 'kmsg'])
      chmodSync(join(root, name), 0o700);
    const script = `
    import { diagnoseVitals } from '@flight-companion/system-vitals';
    console.log(JSON.stringify(await diagnoseVitals({ sysfsRoot: '${root}', systemRoot: '${root}', config: { kernel_log: '${root}/kmsg' } })));`;
    // Without these capabilities root is an ordinary user to files that are not its own, and can still read the checkout.
    execFileSync('chown', ['-R', 'nobody', root]);
    const run = new TestProcess('setpriv', [
      '--bounding-set=-dac_override,-dac_read_search',
      process.execPath,
      '--input-type=module',
      '-e',
      script,
    ]);
    await run.exited;
    const [{ problems, sample, boot }] = run.jsonLines();
    expect(problems.map(({ code, fix }) => [code, fix.includes('sudo companion setup')])).toEqual([
      ['kernel_log_denied', true],
      ['rails_denied', true],
      ['pstore_denied', true],
    ]);
    expect(sample.input_voltage_v).toBeNull();
    expect(boot.is_pstore_complete).toBe(false);
  },
);
