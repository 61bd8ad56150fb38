import { Worker } from 'node:worker_threads';
import { compileModule, runScript } from '@flight-companion/test-support';
import { expect, onTestFinished, test } from 'vitest';
import { ThermalReader } from './reader.js';
import { createHandle } from './snapshot.js';

const compiled = () => JSON.stringify(compileModule(new URL('snapshot.ts', import.meta.url)));

test('a state is never torn, with another thread writing as fast as it can', async () => {
  const handle = createHandle();
  const writer = new Worker(
    `import(${compiled()}).then(({ SnapshotWriter }) => {
      const writer = new SnapshotWriter(require('worker_threads').workerData);
      for (let n = 1; ; n++) {
        writer.write({ cpu_temp_c: n, gpu_temp_c: -n, measured_clock_mhz: 2 * n, measured_at_ns: 3 * n, thermal_throttle_active: n % 2 === 1,
          is_throttle_known: true, is_telemetry_available: true }, Infinity);
      }
    })`,
    { eval: true, workerData: handle },
  );
  onTestFinished(() => writer.terminate());
  const reader = new ThermalReader(handle);
  let distinct = 0;
  let last = 0;
  for (const giveUpMs = performance.now() + 8000; distinct < 1e6 && performance.now() < giveUpMs;) {
    const state = reader.read();
    const n = state.cpu_temp_c;
    if (n === null || n === last) continue;
    const isWhole =
      state.gpu_temp_c === -n &&
      state.measured_clock_mhz === 2 * n &&
      state.measured_at_ns === 3 * n &&
      state.thermal_throttle_active === (n % 2 === 1);
    if (!isWhole || n < last) throw new Error(`torn or out of order after ${last}: ${JSON.stringify(state)}`);
    last = n;
    distinct++;
  }
  expect(distinct).toBeGreaterThan(20);
});

test('read allocates nothing while the state is unchanged, heartbeats included', async () => {
  const script = runScript(
    `import { createHandle, SnapshotWriter } from ${compiled()};
    import { ThermalReader } from '@flight-companion/thermal-publisher';
    const handle = createHandle();
    const [writer, reader] = [new SnapshotWriter(handle), new ThermalReader(handle)];
    const state = { cpu_temp_c: 1.5, gpu_temp_c: null, measured_clock_mhz: 1, measured_at_ns: 1, is_telemetry_available: true };
    writer.write(state, Infinity);
    const first = reader.read();
    const burst = () => {
      for (let n = 0; n < 100000; n++) {
        if (n % 2 === 0) writer.write(state, Infinity);
        if (reader.read() !== first || !first.is_telemetry_available) throw new Error('another object was read');
      }
    };
    let least = Infinity;
    for (let round = 0; round < 40; round++) {
      gc();
      const before = process.memoryUsage().heapUsed;
      burst();
      least = Math.min(least, Math.abs(process.memoryUsage().heapUsed - before));
    }
    console.log(least);`,
    { flags: ['--expose-gc', '--min-semi-space-size=64'] },
  );
  expect(await script.exited, script.stderr).toBe(0);
  expect(Number.parseInt(script.stdout)).toBeLessThan(50_000);
});
