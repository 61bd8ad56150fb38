import {
  memoryLogger,
  runScript,
  systemTest,
  tempDir,
  thermalFiles,
  waitFor,
  writeTree,
} from '@flight-companion/test-support';
import { expect, onTestFinished } from 'vitest';
import { SimulatedOrin } from '../../index.js';
import { publisherWith, standInJtop, standInNvml, started } from '../../testing/stand-ins.fixture.js';
import { NvmlDevice } from './device.js';

const NOT_SUPPORTED = [3, 0];
const LIKE_AN_ORIN = {
  temperature: NOT_SUPPORTED,
  clock: NOT_SUPPORTED,
  reasons: NOT_SUPPORTED,
  supported: NOT_SUPPORTED,
};
const bitOf = ({ is_throttle_known, thermal_throttle_active }) =>
  is_throttle_known ? thermal_throttle_active : null;

for (const names of ['NEW_NAMES', 'OLD_NAMES']) {
  systemTest(
    `with ${names}, only the thermal reasons set the bit, and power limits are reported apart`,
    ['cc'],
    async () => {
      const nvml = standInNvml({}, names);
      const device = await NvmlDevice.open(nvml.config.nvml_library, 1, memoryLogger());
      onTestFinished(() => device.close());
      expect([device.name, await device.reading()]).toMatchObject([
        'Test GPU 1',
        { gpu_temp_c: 67, measured_clock_mhz: 1410 },
      ]);
      for (const [reasons, throttled, powerLimits] of [
        [[0, 0x20], true, []],
        [[0, 0x8d], false, ['nvml_power_cap', 'nvml_hardware_slowdown', 'nvml_power_brake']],
        [[0, 0x40], true, []],
        [[10, 0], null, []],
      ]) {
        nvml.set({ reasons });
        await waitFor(async () => (await device.indication()).throttled === throttled);
        expect((await device.indication()).powerLimits).toEqual(powerLimits);
      }
    },
  );
}

systemTest(
  'auto passes over jtop, takes the GPU from NVML and the CPU from the kernel, and logs why',
  ['cc', 'python3'],
  async () => {
    const sysfs_root = writeTree(tempDir(), thermalFiles([['x86_pkg_temp', 55_000]]));
    const publisher = await started({
      ...standInJtop({ raise: 'not active' }).config,
      ...standInNvml().config,
      sysfs_root,
    });
    expect(publisher.read()).toMatchObject({
      cpu_temp_c: 55,
      gpu_temp_c: 67,
      measured_clock_mhz: 1410,
      is_throttle_known: true,
    });
    expect(publisher.logger.of('c7.thermal.started')[0].kv).toMatchObject({
      source: 'nvml',
      passed_over: [{ source: 'jtop', reason: expect.stringContaining('not running') }],
    });
  },
);

for (const script of [LIKE_AN_ORIN, { ...LIKE_AN_ORIN, temperature: [0, 0] }]) {
  systemTest(
    `NVML that initialises and gives ${JSON.stringify(script.temperature)} is passed over, and has no say in the bit`,
    ['cc'],
    async () => {
      const publisher = await started({
        ...standInNvml(script).config,
        sysfs_root: new SimulatedOrin(tempDir()).root,
      });
      expect(publisher.source).toBe('sysfs');
      expect(bitOf(publisher.read())).toBe(false);
    },
  );
}

for (const script of [{ reasons: NOT_SUPPORTED }, { supported: [0, 0x07] }]) {
  systemTest(`${JSON.stringify(script)} is unknown, never false`, ['cc'], async () => {
    expect(bitOf((await started(standInNvml(script).config)).read())).toBeNull();
  });
}

systemTest('whichever source is chosen, either the kernel or NVML sets the bit', ['cc'], async () => {
  const nvml = standInNvml();
  const board = new SimulatedOrin(tempDir());
  for (const thermal_source of ['sysfs', 'nvml']) {
    const publisher = await started({ ...nvml.config, sysfs_root: board.root, thermal_source });
    for (const [reasons, celsius, bit] of [
      [0x20, 60, true],
      [0, 60, false],
      [0, 100, true],
      [0, 60, false],
    ]) {
      nvml.set({ reasons: [0, reasons] });
      board.setGpuTemp(celsius);
      await waitFor(() => bitOf(publisher.read()) === bit);
    }
    expect(publisher.source).toBe(thermal_source);
    await publisher.stop();
  }
});

for (const [config, script, message] of [
  [{}, { init: [9, 0] }, /driver is not loaded/],
  [{}, { init: [18, 0] }, /differ in version. Reboot/],
  [{}, { init: [1234, 0] }, /unknown error \(status 1234\)/],
  [{ nvml_device_index: 2 }, {}, /no GPU 2 among 2. Check nvml_device_index/],
  [{ nvml_library: '/etc/passwd' }, {}, /set nvml_library/],
  [{ nvml_library: 'libabsent.so.1' }, {}, /libabsent.so.1 is not installed/],
]) {
  systemTest(
    `a pinned NVML with ${JSON.stringify({ ...config, ...script })} is refused with the fix`,
    ['cc'],
    async () => {
      await expect(
        publisherWith({ ...standInNvml(script).config, thermal_source: 'nvml', ...config }).start(),
      ).rejects.toThrow(message);
    },
  );
}

for (const [name, status] of [
  ['a hang', -1],
  ['a lost GPU', 15],
]) {
  systemTest(`after ${name} there is no telemetry until a new helper gets through`, ['cc'], async () => {
    const nvml = standInNvml();
    const publisher = await started(nvml.config);
    nvml.set({ temperature: [status, 0] });
    await waitFor(
      () => !publisher.read().is_telemetry_available && publisher.logger.of('c7.thermal.helper_restart')[0],
    );
    nvml.set({ temperature: [0, 70] });
    await waitFor(() => publisher.read().is_telemetry_available);
    expect(publisher.read().gpu_temp_c).toBe(70);
  });
}

systemTest("a hung driver holds up neither the kernel's sensors nor the exit", ['cc'], async () => {
  const nvml = standInNvml();
  const config = {
    ...nvml.config,
    thermal_source: 'sysfs',
    thermal_stale_after_s: 10,
    sysfs_root: new SimulatedOrin(tempDir()).root,
  };
  const script = runScript(`
    import { ThermalStatePublisher } from '@flight-companion/thermal-publisher';
    const publisher = new ThermalStatePublisher({ config: ${JSON.stringify(config)} });
    await publisher.start();
    while (publisher.read().is_throttle_known) await new Promise((done) => setTimeout(done, 10));
    console.error(JSON.stringify(publisher.read()));
    await publisher.stop();`);
  await waitFor(() => script.stdout.includes('started'));
  nvml.set({ reasons: [-1, 0] });
  expect([await script.exited, JSON.parse(script.stderr)]).toMatchObject([
    0,
    { is_telemetry_available: true, gpu_temp_c: 62 },
  ]);
});
