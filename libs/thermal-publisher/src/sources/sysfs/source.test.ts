import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  ManualClock,
  memoryLogger,
  tempDir,
  thermalFiles,
  waitFor,
  writeTree,
} from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { IsolatedFiles } from './files.js';
import { SysfsSource } from './source.js';

const CPU = 'devices/system/cpu';
const policy = (index, khz) => ({ [`${CPU}/cpufreq/policy${index}/scaling_cur_freq`]: khz });
const gpu = (name, hz) => ({ [`class/devfreq/${name}/cur_freq`]: hz });
const pi = (millidegrees, flags, bus = 'soc') => ({
  ...thermalFiles([['cpu-thermal', millidegrees]], [['pwm-fan', 2]]),
  [`devices/platform/${bus}/${bus}:firmware/get_throttled`]: flags,
  ...policy(0, 2_400_000),
});
const hwmon = (chip, sensors) => ({
  'class/hwmon/hwmon3/name': chip,
  ...Object.fromEntries(
    sensors.flatMap(([label, value], at) => [
      [`class/hwmon/hwmon3/temp${at + 1}_label`, label],
      [`class/hwmon/hwmon3/temp${at + 1}_input`, value],
    ]),
  ),
});

async function open(files) {
  const root = writeTree(tempDir(), files);
  const context = { clock: new ManualClock(), logger: memoryLogger() };
  const source = new SysfsSource(new IsolatedFiles(root), context);
  onTestFinished(() => source.close());
  await source.requireTemperatureSensor(root);
  return { source, root, ...context };
}

// Each expectation is CPU temperature, GPU temperature, clock and the throttle bit.
test.each([
  [
    'a Qualcomm board, of which one big core is hot and out of use',
    {
      ...thermalFiles(
        [
          ['cpu-0-0-usr', 55_000],
          ['cpu-1-6-step', 111_000],
          ['gpuss-1-usr', 70_000],
          ['pop-mem-step', 120_000],
        ],
        [
          ['thermal-cpufreq-0', 0],
          ['cpu-isolate6', 1],
        ],
      ),
      ...gpu('5000000.qcom,kgsl-3d0', 4e8),
      ...gpu('soc:qcom,kgsl-busmon', 9e8),
      ...policy(4, 2_000_000),
    },
    [111, 70, 400, true],
  ],
  [
    'a warm Orin, with its fan and surface alert on',
    {
      ...thermalFiles(
        [
          ['tj-thermal', 81_000],
          ['gpu-thermal', 80_500],
          ['cpu-thermal', 78_250],
        ],
        [
          ['hot-surface-alert', 1],
          ['pwm-fan', 3],
          ['cpufreq-cpu0', 0],
        ],
      ),
      ...gpu('17000000.gpu', 624_750_000),
      ...gpu('15340000.vic', 729_600_000),
    },
    [78.25, 80.5, 625, false],
  ],
  [
    'an Orin with a gated GPU',
    {
      ...thermalFiles(
        [
          ['CPU-therm', 41_000],
          ['GPU-therm', -256_000],
        ],
        [['thermal-devfreq-0', 0]],
      ),
      ...gpu('17000000.ga10b', null),
      ...policy(0, 729_600),
    },
    [41, null, null, false],
  ],
  [
    'a throttled Thor',
    {
      ...thermalFiles(
        [
          ['cpu-thermal', 104_000],
          ['gpu-thermal', 109_500],
        ],
        [['soc012-throttle-alert', 1]],
      ),
      ...gpu('gpu-gpc-0', 9e8),
      ...gpu('gpu-nvd-0', 1.6e9),
    },
    [104, 109.5, 900, true],
  ],
  [
    'a Nano with its DRAM and voltage devices active',
    thermalFiles(
      [
        ['PMIC-Die', 100_000],
        ['CPU-therm', 71_000],
      ],
      [
        ['tegra-dram', 1],
        ['gpu_scaling', 4],
        ['tegra_heavy', 0],
      ],
    ),
    [71, null, null, false],
  ],
  [
    'a throttled TX2, with two CPU zones',
    thermalFiles(
      [
        ['BCPU-therm', 96_000],
        ['MCPU-therm', 94_000],
      ],
      [['cpu-balanced', 2]],
    ),
    [96, null, null, true],
  ],
  [
    'a Xavier in frost with one unreadable cooling device',
    thermalFiles(
      [['CPU-therm', -18_500]],
      [
        ['cpu-throttle-alert', 0],
        ['gpu-throttle-alert', null],
      ],
    ),
    [-18.5, null, null, null],
  ],
  [
    'one whose other device is active',
    thermalFiles(
      [['CPU-therm', 91_000]],
      [
        ['cpu-throttle-alert', 1],
        ['gpu-throttle-alert', null],
      ],
    ),
    [91, null, null, true],
  ],
  [
    'a wild spike',
    thermalFiles([
      ['cpu-thermal', 4_294_967],
      ['gpu-thermal', 50_000],
    ]),
    [null, 50, null, null],
  ],
  ['a Pi at its soft limit', pi(81_000, '80008'), [81, null, 2400, true]],
  ['a Pi that was throttled earlier', pi(60_000, 'e0000'), [60, null, 2400, false]],
  ['a cool Pi on a weak supply', pi(45_000, '50005'), [45, null, 2400, false]],
  ['a hot Pi on a weak supply', pi(84_000, '70007'), [84, null, 2400, true]],
  ['a Pi 5 with its clock capped', pi(83_000, '2', 'soc@107c000000'), [83, null, 2400, true]],
  [
    'an AMD PC',
    {
      ...hwmon('k10temp', [
        ['Tctl', 87_000],
        ['Tdie', 60_000],
      ]),
      ...thermalFiles([['acpitz', 16_800]], [['Processor', 0]]),
    },
    [60, null, null, null],
  ],
  [
    'an Intel PC with only coretemp, and powerclamp active',
    {
      ...hwmon('coretemp', [
        ['Package id 0', 70_000],
        ['Core 0', 75_000],
      ]),
      ...thermalFiles([], [['intel_powerclamp', 20]]),
    },
    [70, null, null, true],
  ],
  [
    'a PC whose fastest CPU is offline',
    {
      ...thermalFiles([['x86_pkg_temp', 50_000]]),
      ...policy(0, 1_200_000),
      ...policy(1, 4e6),
      ...policy(2, 3e6),
      [`${CPU}/cpufreq/policy1/affected_cpus`]: '',
      [`${CPU}/cpu2/online`]: 0,
    },
    [50, null, 1200, null],
  ],
])('%s', async (_, files, expected) => {
  const { source } = await open(files);
  const { cpu_temp_c, gpu_temp_c, measured_clock_mhz, throttled } = await source.sample();
  expect([cpu_temp_c, gpu_temp_c, measured_clock_mhz, throttled]).toEqual(expected);
  expect(await source.checkThrottle()).toBe(throttled);
});

test("Intel's counters count only when they rise, and the bit holds for a second", async () => {
  const counter = `${CPU}/cpu0/thermal_throttle/package_throttle_count`;
  const { source, root, clock } = await open({
    ...thermalFiles(
      [['x86_pkg_temp', 95_000]],
      [
        ['TCC Offset', 5],
        ['intel_powerclamp', -1],
      ],
    ),
    [counter]: 412,
  });
  const bits = [(await source.sample()).throttled, await source.checkThrottle()];
  writeTree(root, { [counter]: 413 });
  for (const seconds of [0.1, 0.9, 0.2]) {
    clock.advance(seconds);
    bits.push(await source.checkThrottle());
  }
  expect(bits).toEqual([null, false, true, true, false]);
});

test('under-voltage and over-current are reported apart from the bit', async () => {
  const counter = 'class/hwmon/hwmon0/oc3_event_cnt';
  const { source, root } = await open({
    ...pi(40_000, '50005'),
    'class/hwmon/hwmon0/name': 'soctherm_oc',
    [counter]: 7,
  });
  expect((await source.sample()).over_current).toEqual([{ name: 'oc3', total: 7, since_last_poll: null }]);
  writeTree(root, { [counter]: 9 });
  expect(await source.sample()).toMatchObject({
    throttled: false,
    power_limits: ['under_voltage'],
    over_current: [{ total: 9, since_last_poll: 2 }],
  });
});

test('a name that cannot be read at first is tried again', async () => {
  const types = {
    'class/thermal/thermal_zone1/type': 'gpu-thermal',
    'class/thermal/cooling_device1/type': 'pwm-fan',
  };
  const files = thermalFiles(
    [
      ['cpu-thermal', 50_000],
      ['', 51_000],
    ],
    [
      ['cpufreq-cpu0', 0],
      ['', 1],
    ],
  );
  const { source, root } = await open({
    ...files,
    ...Object.fromEntries(Object.keys(types).map((path) => [path, null])),
  });
  expect(await source.sample()).toMatchObject({ gpu_temp_c: null, throttled: null });
  writeTree(root, types);
  expect(await source.sample()).toMatchObject({ gpu_temp_c: 51, throttled: false });
});

test("a GPU that appears is used, and one that vanishes gives null and not the CPU's clock", async () => {
  const { source, root, clock } = await open({
    ...thermalFiles([['cpu-thermal', 50_000]]),
    ...policy(0, 1_728_000),
  });
  const clockAfter = async (change) => {
    change();
    clock.advance(31);
    return (await source.sample()).measured_clock_mhz;
  };
  expect(await clockAfter(() => writeTree(root, gpu('17000000.gpu', 306e6)))).toBe(306);
  expect(await clockAfter(() => rmSync(join(root, 'class/devfreq'), { recursive: true }))).toBeNull();
});

test('a constant ACPI zone alone is no source', async () => {
  await expect(open(thermalFiles([['acpitz', 27_800]]))).rejects.toThrow('only the zones acpitz');
});

test('the helper tells of a change to an indicator, once, and not of a change to a temperature', async () => {
  const board = (millidegrees, state) =>
    thermalFiles([['cpu-thermal', millidegrees]], [['cpufreq-cpu0', state]]);
  const { source, root } = await open(board(50_000, 0));
  let notices = 0;
  source.watch.onChange = () => {
    notices++;
  };
  expect(await source.checkThrottle()).toBe(false);
  writeTree(root, board(60_000, 0));
  await sleep(350);
  expect(notices).toBe(0);
  expect(source.watch.isWatching).toBe(true);
  writeTree(root, board(60_000, 1));
  await waitFor(() => notices > 0);
  await sleep(350);
  expect([notices, source.watch.isWatching, await source.checkThrottle()]).toEqual([1, false, true]);
});

test.each([
  ['a dip between two polls', pi(50_000, '10000')],
  [
    'the alarm alone',
    {
      ...thermalFiles([['cpu-thermal', 50_000]]),
      ...hwmon('rpi_volt', []),
      'class/hwmon/hwmon3/in0_lcrit_alarm': 1,
    },
  ],
])('on a Pi, %s is under-voltage and no heat', async (_, files) => {
  const { throttled, power_limits } = await (await open(files)).source.sample();
  expect(throttled === true).toBe(false);
  expect(power_limits).toEqual(['under_voltage']);
});
