import { isAlive, runScript, systemTest, tempDir, waitFor } from '@flight-companion/test-support';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compileValidator, ThermalReading } from '@flight-companion/contracts';
import { SimulatedOrin } from '../../index.js';
import { publisherWith, standInJtop, started } from '../../testing/stand-ins.fixture.js';
import { readingOfSample } from './sample.js';

const cpu = {
  cpu: [
    { online: true, freq: { cur: 1e6 }, info_freq: { cur: 1_190_400 } },
    { online: false, freq: { cur: 2e6 } },
  ],
};

test.each([
  [
    'upper-case keys and two CPU zones',
    { temperature: { BCPU: { temp: 40 }, MCPU: { temp: 42 }, GPU: { temp: 39 }, tj: { temp: 90 } } },
    [42, 39, null],
  ],
  [
    '-256, and a sensor that is offline',
    { temperature: { cpu: { temp: -256, online: true }, gpu: { temp: 30, online: false } }, cpu },
    [null, null, null],
  ],
  ['bare numbers', { temperature: { CPU: 35.5 }, cpu }, [35.5, null, 1190]],
  ["Thor's MHz", { gpu: { Thor: { power_control: 'nvml', freq: { cur: 1575 } } } }, [null, null, 1575]],
  ["Thor's kHz", { gpu: { Thor: { power_control: 'nvml', freq: { cur: 315_000 } } } }, [null, null, 315]],
  [
    "Thor's 0 for no answer",
    { gpu: { Thor: { power_control: 'nvml', freq: { cur: 0 } } }, cpu },
    [null, null, null],
  ],
])('a sample with %s', (_, sample, expected) => {
  const { cpu_temp_c, gpu_temp_c, measured_clock_mhz } = readingOfSample(sample);
  expect([cpu_temp_c, gpu_temp_c, measured_clock_mhz]).toEqual(expected);
});

test('a sample of any shape gives a valid reading', () => {
  const node = fc.letrec((tie) => ({
    node: fc.oneof(
      { maxDepth: 4 },
      fc.jsonValue({ maxDepth: 1 }),
      fc.dictionary(
        fc.constantFrom('cpu', 'gpu', 'temp', 'temperature', 'freq', 'cur', 'online'),
        tie('node'),
      ),
    ),
  })).node;
  const { is } = compileValidator(ThermalReading);
  fc.assert(
    fc.property(fc.record({ temperature: node, gpu: node, cpu: node }), (sample) =>
      is(readingOfSample(sample)),
    ),
    { numRuns: 1000 },
  );
});

systemTest("jtop gives the values and the kernel's cooling devices give the bit", ['python3'], async () => {
  const board = new SimulatedOrin(tempDir());
  const publisher = await started({ ...standInJtop().config, sysfs_root: board.root });
  expect([publisher.source, publisher.read()]).toMatchObject([
    'jtop',
    { cpu_temp_c: 51.5, gpu_temp_c: 49, measured_clock_mhz: 625, is_throttle_known: true },
  ]);
  board.setGpuTemp(100);
  await waitFor(() => publisher.read().thermal_throttle_active);
  expect(publisher.read().gpu_temp_c).toBe(49);
});

for (const [script, fix] of [
  [
    { raise: 'The jtop.service is not active.' },
    /not running. Start it: sudo systemctl restart jtop.service/,
  ],
  [{ raise: "I can't access jtop.service.\nPlease logout" }, /usermod -aG jtop/],
  [
    { raise: 'Mismatch version jtop service: [7.2.0] and client: [4.3.1]' },
    /differ in version.*jtop_python.*7\.2\.0/,
  ],
  [{ mode: 'frozen' }, /frozen or gone/],
  [{ temperature: { cpu: { temp: -256 } } }, /no sensor gives a plausible value/],
]) {
  systemTest(
    `a pinned jtop that starts with ${JSON.stringify(script)} is refused with the fix`,
    ['python3'],
    async () => {
      const jtop = standInJtop(script);
      await expect(
        publisherWith({
          ...jtop.config,
          thermal_source: 'jtop',
          sysfs_root: new SimulatedOrin(tempDir()).root,
        }).start(),
      ).rejects.toThrow(fix);
      await waitFor(() => !jtop.pids().some(isAlive));
    },
  );
}

for (const failure of [
  { mode: 'frozen' },
  { mode: 'silent' },
  { mode: 'stale' },
  { raise: 'Lost connection with jtop server' },
]) {
  systemTest(
    `after ${JSON.stringify(failure)} in flight there is no telemetry, the sidecar is replaced, and the source stays jtop`,
    ['python3'],
    async () => {
      const jtop = standInJtop();
      const publisher = await started({ ...jtop.config, sysfs_root: new SimulatedOrin(tempDir()).root });
      expect(publisher.read().is_throttle_known).toBe(true);
      jtop.set(failure);
      await waitFor(() => jtop.pids().length > 1);
      expect(publisher.read().is_telemetry_available).toBe(false);
      expect(isAlive(jtop.pids()[0])).toBe(false);
      jtop.set({});
      await waitFor(() => publisher.read().is_telemetry_available);
      expect(publisher.source).toBe('jtop');
      expect(publisher.read().gpu_temp_c).toBe(49);
    },
  );
}

systemTest('a sidecar that hangs in the client still dies with its parent', ['python3'], async () => {
  const jtop = standInJtop({ mode: 'frozen' });
  const parent = runScript(`
    import { ThermalStatePublisher } from '@flight-companion/thermal-publisher';
    await new ThermalStatePublisher({ config: ${JSON.stringify({ ...jtop.config, nvml_library: 'off' })} }).start();`);
  const [sidecar] = await waitFor(() => jtop.pids()[0] && jtop.pids());
  expect(isAlive(sidecar)).toBe(true);
  parent.child.kill('SIGKILL');
  await waitFor(() => !isAlive(sidecar));
});
