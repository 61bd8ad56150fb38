import { mkdirSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { tempDir, writeTree } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FileTree } from '../files/file-tree.js';
import { ina3221 } from '../vitals.fixture.js';
import { BoardMeter } from './board-meter.js';
import { readPowerMode } from './power-mode.js';
import { readPstore, recordOf } from './pstore.js';
import { readResetReason } from './reset-reason.js';

async function meterOf(files) {
  const root = writeTree(tempDir(), files);
  const meter = new BoardMeter(new FileTree(root));
  await meter.discover();
  return (changes = {}) => {
    writeTree(root, changes);
    return meter.measure();
  };
}

const iio = (device, rails) =>
  Object.fromEntries([
    [`bus/iio/devices/iio:device${device}/name`, 'ina3221x'],
    ...rails.flatMap(([label, mv, mw], n) =>
      Object.entries({
        [`rail_name_${n}`]: label,
        [`in_voltage${n}_input`]: mv,
        [`in_power${n}_input`]: mw,
      }).map(([name, value]) => [`bus/iio/devices/iio:device${device}/${name}`, value]),
    ),
  ]);
const AGX_ORIN = {
  ...ina3221(4, [
    ['VDD_GPU_SOC', 20_000, 500],
    ['VDD_CPU_CV', 20_000, 200],
    ['VIN_SYS_5V0', 5000, 1000],
  ]),
  ...ina3221(1, [
    ['NC', null, null],
    ['VDDQ_VDD2_1V8AO', 5000, 400],
  ]),
};
const THOR = ina3221(2, [
  ['VDD_GPU', 20_000, 100],
  ['VDD_CPU_SOC_MSS', 20_000, 100],
  ['VIN_SYS_5V0', 5000, 100],
]);
const INA238 = {
  'class/hwmon/hwmon7/name': 'ina238',
  'class/hwmon/hwmon7/in1_input': 27_900,
  'class/hwmon/hwmon7/power1_input': 31_500_000,
};

test.each([
  [
    'an Orin NX',
    ina3221(0, [
      ['VDD_SOC', 5000, 300],
      ['VDD_IN', 5040, 2000],
    ]),
    [5.04, 10.08, 2],
  ],
  ['an AGX Orin', AGX_ORIN, [20, 19, 4]],
  [
    'an AGX Orin with a rail that fails',
    { ...AGX_ORIN, 'class/hwmon/hwmon4/curr2_input': null },
    [20, null, 4],
  ],
  [
    'a Nano',
    iio(0, [
      ['POM_5V_IN', 4960, 3100],
      ['POM_5V_GPU', 4960, 900],
    ]),
    [4.96, 3.1, 2],
  ],
  [
    'an AGX Xavier',
    {
      ...iio(0, [
        ['GPU', 19_000, 1],
        ['CPU', 19_000, 20],
        ['SOC', 19_000, 300],
      ]),
      ...iio(1, [
        ['CV', 19_000, 0],
        ['VDDRQ', 19_000, 4000],
        ['SYS5V', 5000, 50_000],
      ]),
    },
    [19, 54.321, 6],
  ],
  ['a Thor', { ...THOR, ...INA238 }, [27.9, 31.5, 4]],
  ['a Thor whose carrier measures nothing', THOR, [null, null, 3]],
  ['an unknown board', { ...ina3221(0, [['CAMERA', 3300, 100]]), ...INA238 }, [null, null, 2]],
])('the input of %s', async (_, files, expected) => {
  const { input_voltage_v, input_power_w, rails } = await (await meterOf(files))();
  expect([input_voltage_v, input_power_w, rails.length]).toEqual(expected);
});

test.each([
  [{}, [null, null]],
  [
    {
      'class/devfreq/17000000.gpu/device/load': 457,
      'class/devfreq/15340000.vic/device/load': 999,
      'class/hwmon/hwmon0/name': 'pwm_tach',
      'class/hwmon/hwmon0/rpm': 2100,
    },
    [45.7, 2100],
  ],
  [
    {
      'class/devfreq/fb000000.gpu/load': '12@300000000Hz',
      'class/hwmon/hwmon0/name': 'pwmfan',
      'class/hwmon/hwmon0/pwm1': 200,
    },
    [12, null],
  ],
  [{ 'class/kgsl/kgsl-3d0/gpu_busy_percentage': '31 %', 'devices/pwm-fan/rpm_measured': 0 }, [31, 0]],
  [
    {
      'class/devfreq/17000000.gpu/device/load': null,
      'class/hwmon/hwmon0/name': 'amdgpu',
      'class/hwmon/hwmon0/fan1_input': 900,
    },
    [null, null],
  ],
])("the GPU's load and the fan of %j", async (files, expected) => {
  const { gpu_busy_pct, fan_rpm } = await (await meterOf(files))();
  expect([gpu_busy_pct, fan_rpm]).toEqual(expected);
});

test("an old over-current count is no news, and a Pi's short dip is under-voltage", async () => {
  const count = 'class/hwmon/hwmon3/oc2_event_cnt';
  const flags = 'devices/platform/soc/soc:firmware/get_throttled';
  const measure = await meterOf({ 'class/hwmon/hwmon3/name': 'soctherm_oc', [count]: 70, [flags]: '0' });
  const seen = [
    await measure(),
    await measure({ [flags]: '60000' }),
    await measure({ [count]: 71, [flags]: '10000' }),
    await measure({ [flags]: null }),
  ];
  expect(seen.map((each) => [each.is_over_current, each.is_under_voltage])).toEqual([
    [null, false],
    [false, false],
    [true, true],
    [false, null],
  ]);
});

const CHOSEN = 'firmware/devicetree/base/chosen';

test.each([
  [{ 'class/watchdog/watchdog0/bootstatus': 0 }, [null, null]],
  [{ 'class/watchdog/watchdog1/bootstatus': 32 }, ['watchdog', 'watchdog']],
  [{ 'bus/platform/devices/c360000.pmc/reset_reason': 'AOWDT' }, ['AOWDT', 'watchdog']],
  [{ 'bus/platform/devices/c360000.pmc/reset_reason': 'MAINSWRST' }, ['MAINSWRST', 'software']],
  [{ 'bus/platform/devices/7000e400.pmc/reset_reason': 'NEW_WORD' }, ['NEW_WORD', null]],
  [
    { 'kernel/pmc/tegra_reset_reason': '### PMC reset source: TEGRA_POWER_ON_RESET' },
    ['TEGRA_POWER_ON_RESET', 'power_on'],
  ],
  [{ [`${CHOSEN}/bootloader/rsts`]: [0x1020] }, ['PM_RSTS 0x1020', 'software_or_watchdog']],
  [
    { [`${CHOSEN}/bootloader/pm_rsts`]: [0x1000], [`${CHOSEN}/power/power_reset`]: [0] },
    ['PM_RSTS 0x1000', 'power_on'],
  ],
  [
    { [`${CHOSEN}/bootloader/rsts`]: [0x1000], [`${CHOSEN}/power/power_reset`]: [2] },
    ['under_voltage', 'supply'],
  ],
])('the reset reason of %j', async (files, expected) => {
  const root = tempDir();
  for (const [name, value] of Object.entries(files)) {
    const cell = Buffer.alloc(4);
    if (Array.isArray(value)) cell.writeUInt32BE(value[0]);
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), Array.isArray(value) ? cell : `${value}\n`);
  }
  expect(Object.values(await readResetReason(new FileTree(root)))).toEqual(expected);
});

test("the power mode has the name that this module's config gives its number", async () => {
  const config =
    '# < POWER_MODEL ID=2 NAME=EXAMPLE >\n< POWER_MODEL ID=20 NAME=7W >\n< POWER_MODEL ID=2 NAME=MAXN_SUPER >\n< POWER_MODEL ID=0 NAME=15W >';
  const modeOf = (status) =>
    readPowerMode(
      new FileTree(writeTree(tempDir(), { 'etc/nvpmodel.conf': config, 'var/lib/nvpmodel/status': status })),
    );
  expect(await Promise.all(['pmode:0002 fmode:quiet', 'pmode:0000', 'pmode:0009', null].map(modeOf))).toEqual(
    ['MAXN_SUPER', '15W', 'mode 9', null],
  );
});

test('pstore gives each crash once, from either folder, and nothing for an ordinary restart', async () => {
  const panic = `Panic#1 Part1\n${'<6>[ 1.0] filler\n'.repeat(9000)}<0>[ 9.5] Kernel panic - not syncing: Fatal exception\n<4>[ 9.6] Rebooting`;
  const root = writeTree(tempDir(), {
    'live/console-ramoops-0': 'reboot: Restarting system',
    'live/dmesg-ramoops-0': panic,
    'live/dmesg-ramoops-1': 'Shutdown#1 Part1\nbye',
    'saved/dmesg-ramoops-0': panic,
    'saved/161/001/dmesg-efi-16101001': 'Oops#1 Part1\n<1>Unable to handle kernel paging request at 0',
    'saved/161/001/dmesg-efi-16102001': 'Oops#1 Part2\nearlier',
  });
  utimesSync(join(root, 'saved/161'), 0, 0);
  const { records, denied } = await readPstore(['live', 'saved', 'missing'].map((name) => join(root, name)));
  expect([
    denied,
    ...records.map(({ is_panic, headline, text }) => [is_panic, headline, text.length <= 4000]),
  ]).toEqual([
    undefined,
    [true, 'Kernel panic - not syncing: Fatal exception', true],
    [false, 'Unable to handle kernel paging request at 0', true],
  ]);
  expect(records[0].text).toMatch(/^<6>[^]*Rebooting\n$/);
});

test('a console log counts only if it has a panic, whatever else it holds', () => {
  fc.assert(
    fc.property(fc.string(), fc.boolean(), (text, hasPanic) => {
      const log = hasPanic ? `${text}\nKernel panic - not syncing: x` : text;
      expect(recordOf('/p/console-ramoops-0', log, log)?.is_panic).toBe(hasPanic || undefined);
    }),
  );
});
