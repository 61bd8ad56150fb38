import { mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { compileModule, runScript, runtimeDir, waitFor } from '@flight-companion/test-support';
import { expect, test } from 'vitest';
import { ThermalReader } from './reader.js';
import { writerIn } from './state-file.fixture.js';

const compiled = () => JSON.stringify(compileModule(new URL('state-file.ts', import.meta.url)));
const cpuIn = (dir) => ThermalReader.open({ runtimeDir: dir }).read().cpu_temp_c;

test('a writer that is killed in mid-write tears no state and hangs no reader, and the next carries on in its file', async () => {
  const dir = runtimeDir();
  const reader = ThermalReader.open({ runtimeDir: dir });
  const inodes = new Set();
  for (let round = 1; round <= 5; round++) {
    const writer = runScript(
      `import { StateFileWriter } from ${compiled()};
      const writer = new StateFileWriter(${JSON.stringify(dir)}, console.error);
      for (let n = 1; ; n++)
        writer.write({ cpu_temp_c: n, gpu_temp_c: -n, measured_clock_mhz: ${round}, measured_at_ns: n, is_telemetry_available: true }, Infinity);`,
    );
    await waitFor(() => reader.read().measured_clock_mhz === round);
    const states = Array.from({ length: 50_000 }, () => reader.read());
    writer.child.kill('SIGKILL');
    await writer.exited;
    states.push(reader.read());
    const isTorn = (state) =>
      state.is_telemetry_available &&
      (state.gpu_temp_c !== -state.cpu_temp_c || state.measured_at_ns !== state.cpu_temp_c);
    expect(states.filter(isTorn)).toEqual([]);
    expect(states.at(-1).is_telemetry_available).toBe(true);
    inodes.add(statSync(join(dir, 'thermal.state')).ino);
  }
  expect(inodes.size).toBe(1);
});

test('a second writer says so once, and takes over when the first has gone', async () => {
  const dir = runtimeDir();
  const first = writerIn(dir);
  const second = writerIn(dir);
  first.write(41);
  second.write(42);
  expect(cpuIn(dir)).toBe(41);
  first.close();
  await waitFor(() => {
    second.write(42);
    return cpuIn(dir) === 42;
  });
  expect(first.faults).toEqual([]);
  expect(second.faults).toEqual([expect.stringContaining('another publisher writes it')]);
});

test.each([
  ['an empty file', (path) => writeFileSync(path, '')],
  ['garbage', (path) => writeFileSync(path, Buffer.alloc(1152, 0x44))],
  ['a link', (path, target) => symlinkSync(target, path)],
])('%s in its place is no telemetry, and is replaced', (_, lay) => {
  const dir = runtimeDir();
  writeFileSync(join(dir, 'target'), 'kept');
  lay(join(dir, 'thermal.state'), join(dir, 'target'));
  expect(cpuIn(dir)).toBeNull();
  writerIn(dir).write(41);
  expect(cpuIn(dir)).toBe(41);
  expect(readFileSync(join(dir, 'target'), 'utf8')).toBe('kept');
});

test('a folder in its place is said, and leaves no draft', () => {
  const dir = runtimeDir();
  mkdirSync(join(dir, 'thermal.state'));
  const writer = writerIn(dir);
  writer.write(41);
  expect(writer.faults).toEqual([expect.stringContaining('EISDIR')]);
  expect(readdirSync(dir)).toEqual(['thermal.state']);
  expect(cpuIn(dir)).toBeNull();
});
