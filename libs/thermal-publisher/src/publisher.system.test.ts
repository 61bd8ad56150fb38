import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { TelemetryUnavailableError } from '@flight-companion/contracts';
import {
  childrenOf,
  isAlive,
  ManualClock,
  memoryLogger,
  mountFaulty,
  runScript,
  systemTest,
  tempDir,
  waitFor,
} from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { SimulatedOrin, ThermalStatePublisher } from './index.js';

const PORTS = new URL('./testing/thread-ports.fixture.js', import.meta.url).href;

function setUp({ config, ...options } = {}) {
  const board = new SimulatedOrin(tempDir());
  const path = join(tempDir(), 'records');
  writeFileSync(path, '');
  const logger = memoryLogger();
  const fdr = {
    sinkFor: (producerId) => ({ url: PORTS, name: 'openFileSink', options: { path, producerId } }),
  };
  // A generous limit, so that a busy test machine is not taken for a starved thread.
  const defaults = {
    thermal_source: 'sysfs',
    sysfs_root: board.root,
    thermal_stale_after_s: 10,
    nvml_library: 'off',
  };
  const publisher = new ThermalStatePublisher({
    config: { ...defaults, ...config?.(board) },
    fdr,
    logger,
    ...options,
  });
  onTestFinished(() => publisher.stop());
  const records = (kind) =>
    readFileSync(path, 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .filter((record) => record.kind === kind);
  return { board, publisher, logger, records };
}

function scripted(order) {
  const path = join(tempDir(), 'order');
  writeFileSync(path, order);
  return {
    source: { url: PORTS, name: 'openScriptedSource', options: path },
    tell: (next) => writeFileSync(path, next),
  };
}

test('start and stop are idempotent, also when they overlap, and leave no helper behind', async () => {
  const { publisher, logger } = setUp();
  expect(publisher.read().is_telemetry_available).toBe(false);
  await Promise.all([publisher.start(), publisher.start()]);
  await publisher.start();
  expect(publisher.isRunning()).toBe(true);
  expect(publisher.read().gpu_temp_c).toBe(62);
  expect(childrenOf().length).toBe(1);
  await Promise.all([publisher.stop(), publisher.stop()]);
  expect(publisher.isRunning()).toBe(false);
  expect(publisher.read().is_telemetry_available).toBe(false);
  expect(childrenOf()).toEqual([]);
  expect(logger.lines.map(({ level, kind }) => `${level} ${kind}`)).toEqual([
    'INFO c7.thermal.started',
    'INFO c7.thermal.stopped',
  ]);
  await publisher.start();
  expect(publisher.read().is_telemetry_available).toBe(true);
});

test('only one publisher runs in a process', async () => {
  await setUp().publisher.start();
  await expect(setUp().publisher.start()).rejects.toMatchObject({ code: 'already_running' });
});

test('with no source, start rejects and says what it tried', async () => {
  const { publisher } = setUp({ config: () => ({ sysfs_root: tempDir() }) });
  const error = await publisher.start().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(TelemetryUnavailableError);
  expect(error.message).toMatch(/sysfs: .* has no thermal zone/);
  expect(publisher.isRunning()).toBe(false);
  expect(childrenOf()).toEqual([]);
});

test('while the main thread never yields, read stays current and the transition and its WARN are recorded', async () => {
  const { publisher, board, records } = setUp();
  await publisher.start();
  board.setGpuTemp(100);
  for (
    const giveUpMs = performance.now() + 15_000;
    records('log').length === 0 && performance.now() < giveUpMs;
  );
  expect(publisher.read().thermal_throttle_active).toBe(true);
  const payload = {
    previous_state: false,
    new_state: true,
    gpu_temp_c: 100,
    cpu_temp_c: 97.5,
    measured_clock_mhz: 510,
    measured_at_ns: expect.any(Number),
  };
  expect(records('c7.thermal_transition')).toEqual([
    { kind: 'c7.thermal_transition', producer_id: 'c7_inference.thermal', payload },
  ]);
  const sample = await waitFor(() =>
    records('c7.thermal_sample').find((record) => record.payload.throttle_causes.length === 2),
  );
  expect(sample.payload).toMatchObject({
    throttle_causes: ['gpu-throttle-alert', 'devfreq-17000000.gpu'],
    zones: { length: 6 },
    clocks: { length: 3 },
  });
});

test('a worker thread reads through the handle', async () => {
  const { publisher, board } = setUp();
  await publisher.start();
  const worker = new Worker(
    `const { workerData, parentPort } = require('worker_threads');
    import(${JSON.stringify(new URL('../dist/index.js', import.meta.url).href)}).then(({ ThermalReader }) => {
      const reader = new ThermalReader(workerData);
      while (!reader.read().thermal_throttle_active);
      parentPort.postMessage(reader.read());
    })`,
    { eval: true, workerData: publisher.handle },
  );
  onTestFinished(() => worker.terminate());
  board.setGpuTemp(100);
  expect(await new Promise((done) => worker.on('message', done))).toMatchObject({ gpu_temp_c: 100 });
});

test('the injected clock drives the poll thread and the age check', async () => {
  const clock = new ManualClock();
  const { publisher, board } = setUp({ clock });
  await publisher.start();
  expect(publisher.read().measured_at_ns).toBe(clock.monotonicNs());
  board.setGpuTemp(70);
  clock.advance(1);
  await waitFor(() => publisher.read().gpu_temp_c === 70);
  expect(publisher.read().measured_at_ns).toBe(clock.monotonicNs());
});

test.each(['crash', 'spin'])(
  'after a %s on the poll thread, the loss is recorded and the thread comes back',
  async (order) => {
    const { source, tell } = scripted('work');
    const { publisher, records } = setUp({
      source,
      config: () => ({ thermal_poll_hz: 10, thermal_stale_after_s: 3 }),
    });
    await publisher.start();
    tell(order);
    await waitFor(() => !publisher.read().is_telemetry_available);
    tell('work');
    await waitFor(() => records('c7.thermal_transition').length === 3);
    expect(records('c7.thermal_availability').map(({ payload }) => payload.is_telemetry_available)).toEqual([
      false,
      true,
    ]);
    expect(records('c7.thermal_transition')[1].payload).toMatchObject({ new_state: false, cpu_temp_c: null });
    expect(publisher.read().thermal_throttle_active).toBe(true);
  },
);

test('the sysfs helper is started again if it is killed', async () => {
  const { publisher, board } = setUp();
  await publisher.start();
  process.kill(childrenOf()[0], 'SIGKILL');
  board.setGpuTemp(100);
  await waitFor(() => publisher.read().thermal_throttle_active);
  expect(publisher.read().gpu_temp_c).toBe(100);
});

test('a program that forgets to stop still exits, and the helper goes with it', async () => {
  const script = runScript(`
    import { readdirSync, readFileSync } from 'node:fs';
    import { ThermalStatePublisher } from '@flight-companion/thermal-publisher';
    await new ThermalStatePublisher({ config: { thermal_source: 'sysfs', nvml_library: 'off', sysfs_root: ${JSON.stringify(new SimulatedOrin(tempDir()).root)} } }).start();
    console.error(readdirSync('/proc/self/task').map((task) => readFileSync('/proc/self/task/' + task + '/children')).join(''));`);
  expect(await script.exited).toBe(0);
  expect(Number(script.stderr)).toBeGreaterThan(1);
  await waitFor(() => !isAlive(Number(script.stderr)));
});

systemTest(
  'real EAGAIN and a real hang each cost one value, which comes back',
  ['root', 'FUSE and python3-fusepy'],
  async () => {
    const board = new SimulatedOrin(tempDir());
    const { dir, setFaults } = await mountFaulty(board.root);
    const { publisher, logger } = setUp({ config: () => ({ sysfs_root: dir, thermal_poll_hz: 5 }) });
    await publisher.start();
    for (const [result, celsius] of [
      ['EAGAIN', 100],
      ['ENODATA', 70],
      ['hang', 101],
    ]) {
      setFaults({ op: 'read', path: 'thermal_zone1/temp', result });
      board.setGpuTemp(celsius);
      await waitFor(
        () =>
          publisher.read().cpu_temp_c === celsius - 2.5 &&
          publisher.read().thermal_throttle_active === celsius > 99,
      );
      expect(publisher.read().gpu_temp_c).toBeNull();
      setFaults();
      await waitFor(() => publisher.read().gpu_temp_c === celsius);
    }
    const reported = logger.of('c7.thermal.sensor_unreadable').filter(({ kv }) => kv.path.includes('zone1'));
    expect(reported.map(({ msg }) => /\((\w+)\)/.exec(msg)[1])).toEqual(
      expect.arrayContaining(['EAGAIN', 'ENODATA', 'HUNG']),
    );
    expect(reported).toHaveLength(3);
  },
);

systemTest(
  'a sensor that hangs from the start holds up neither the others nor the exit',
  ['root', 'FUSE and python3-fusepy'],
  async () => {
    const { dir, setFaults } = await mountFaulty(new SimulatedOrin(tempDir()).root);
    setFaults({ op: 'read', path: 'thermal_zone1/', result: 'hang' });
    const script = runScript(`
    import { ThermalStatePublisher } from '@flight-companion/thermal-publisher';
    const publisher = new ThermalStatePublisher({ config: { thermal_source: 'sysfs', nvml_library: 'off', sysfs_root: ${JSON.stringify(dir)} } });
    await publisher.start();
    console.error(JSON.stringify(publisher.read()));
    await publisher.stop();`);
    expect(await script.exited).toBe(0);
    expect(JSON.parse(script.stderr)).toMatchObject({ cpu_temp_c: 59.5, gpu_temp_c: null });
  },
);
