import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SimulatedOrin } from '@flight-companion/thermal-publisher';
import {
  mountExt4,
  mountTmpfs,
  runtimeDir,
  systemTest,
  tempDir,
  thermalFiles,
  writeTree,
} from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { Board, companion, worker, writeFile } from '../cli.fixture.js';
import { flightsFindings } from '../doctor/findings.js';

const doctor = (root, ...args) =>
  companion([
    'doctor',
    '--sysfs-root',
    root,
    '--flights-dir',
    join(tempDir(), 'new'),
    '--runtime-dir',
    runtimeDir(),
    ...args,
  ]);
const codesOf = (report) => report.lines()[0].problems.map(({ code }) => code);

function orin() {
  const board = new SimulatedOrin(tempDir());
  board.setGpuTemp(100);
  return writeTree(board.root, {
    'firmware/devicetree/base/model': 'Test Orin\0',
    'class/thermal/thermal_zone2/temp': null,
  });
}

test('it names the board, the sources, each sensor and its use, and the folders', async () => {
  const { code, stdout } = await doctor(orin());
  expect(code).toBe(0);
  for (const line of [
    /Board: Test Orin\n/,
    /jtop +does not work: /,
    /sysfs +works, and is used/,
    /gpu-thermal +100 °C +GPU temperature/,
    /soc0-thermal +unreadable \(EISDIR\)/,
    /pwm-fan .* ignored/,
    /Throttling can be detected/,
    /runtime .* tmpfs, .* free, sync/,
  ]) {
    expect(stdout).toMatch(line);
  }
});

test('with no source it exits 1, and every problem has a fix', async () => {
  const report = await doctor(tempDir(), '--json', '--flights-dir', '/proc/flights');
  expect(report.code).toBe(1);
  expect(codesOf(report)).toEqual(['no_source', 'flights_unwritable']);
  expect(report.lines()[0]).toMatchObject({
    ok: false,
    chosen_source: null,
    problems: [{ mend: expect.any(String) }, { mend: expect.any(String) }],
  });
});

test('a board with no indicator, flights in memory and a slow disk are warnings', async () => {
  const report = await doctor(
    writeTree(tempDir(), thermalFiles([['cpu-thermal', 40_000]])),
    '--json',
    '--flights-dir',
    runtimeDir(),
  );
  expect(report.code).toBe(0);
  expect(codesOf(report)).toEqual(expect.arrayContaining(['throttle_unknown', 'flights_in_memory']));
  const facts = { is_tmpfs: false, free_bytes: 1e12, sync_ms: 400, write_error: null };
  expect(flightsFindings({ path: '/sd', facts }, {})).toMatchObject([{ code: 'flights_slow_sync' }]);
});

test('a capture, laid out again, gives the state that it says to expect', async () => {
  const file = join(tempDir(), 'board.json');
  await doctor(orin(), '--capture', file);
  const board = JSON.parse(readFileSync(file, 'utf8'));
  expect(board).toMatchObject({
    about: expect.stringContaining('Test Orin'),
    expect: { thermal_throttle_active: true, gpu_temp_c: 100 },
  });
  expect(board.files).toMatchObject({
    'class/thermal/thermal_zone2/temp': { error: 'EISDIR' },
    'class/thermal/cooling_device9/cur_state': '1',
  });
  const root = writeTree(
    tempDir(),
    Object.fromEntries(
      Object.entries(board.files).map(([path, content]) => [path, content.error ? null : content]),
    ),
  );
  expect((await companion(['thermal', '--json', '--sysfs-root', root])).lines()).toMatchObject([
    board.expect,
  ]);
});

test('a source of your own is named in the config, relative to it, with options', async () => {
  const dir = tempDir();
  writeFile(
    'probe.mjs',
    'export const openThermalSource = ({ base }) => ({ sample: () => ({ cpu_temp_c: base++, gpu_temp_c: null, measured_clock_mhz: null, throttled: null }) });',
    dir,
  );
  const config = writeFile(
    'c.toml',
    '[inference]\nthermal_source_module = "probe.mjs"\nthermal_source_options = { base = 33 }',
    dir,
  );
  const root = orin();
  expect(
    (await companion(['thermal', '--json', '--config', config, '--sysfs-root', root])).lines(),
  ).toMatchObject([{ cpu_temp_c: 33, thermal_throttle_active: true }]);
  expect((await doctor(root, '--json', '--config', config)).lines()[0].chosen_source).toBe('custom');
});

systemTest(
  'a frozen disk and a tiny tmpfs are errors, and the doctor still answers',
  ['root', 'a loop device, mkfs.ext4 and fsfreeze'],
  async () => {
    const disk = mountExt4();
    disk.freeze();
    const report = await doctor(
      orin(),
      '--json',
      '--flights-dir',
      disk.dir,
      '--runtime-dir',
      mountTmpfs('2m'),
    );
    expect(report.code).toBe(1);
    expect(codesOf(report)).toEqual(['flights_hung', 'runtime_low_space']);
  },
);

test('on an unknown board it suggests zones, with which the board then works', async () => {
  const root = writeTree(tempDir(), {
    ...thermalFiles(
      [
        ['board', 70_000],
        ['a76_big', 61_000],
        ['a76_small', 64_000],
        ['g3d', 50_000],
      ],
      [['cpufreq-cpu0', 0]],
    ),
    'class/devfreq/1000.gpu/cur_freq': 3e8,
  });
  const { code, stdout } = await doctor(root);
  const suggested = stdout.match(/[cg]pu_zones = \[.*?\]/g);
  expect(code).toBe(1);
  expect(suggested).toEqual(['cpu_zones = ["a76_small"]', 'gpu_zones = ["g3d"]']);

  const config = (cpu) => ['--json', '--config', writeFile('c.toml', `[inference]\n${cpu}\n${suggested[1]}`)];
  const state = await companion(['thermal', '--sysfs-root', root, ...config('cpu_zones = ["a76*"]')]);
  expect(state.lines()[0]).toMatchObject({ cpu_temp_c: 64, gpu_temp_c: 50 });
  expect(codesOf(await doctor(root, ...config(suggested[0]))).join()).not.toMatch(/zones|source/);
  expect(codesOf(await doctor(root, ...config('cpu_zones = ["typo"]')))).toContain('cpu_zones_unknown');
});

test('a config with which no flight can start is an error', async () => {
  const config = writeFile('c.toml', worker('twin', ['true']).repeat(2));
  const board = ['--sysfs-root', new SimulatedOrin(tempDir()).root, ...new Board().folders];
  expect(await companion(['doctor', '--config', config, ...board])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(
      /^ERROR: No flight can start with this config. The name twin is already taken/m,
    ),
  });
});
