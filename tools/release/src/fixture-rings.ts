// Rings in each client's own layouts, for the fixture of a release. It needs cc, python3-dev and setuptools.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { defineRecordKind, Type } from '@flight-companion/contracts';
import { FdrClient } from '@flight-companion/fdr-client';

const LIBS = fileURLToPath(new URL('../../../libs', import.meta.url));
const CAPTURED_NS = 123_456_789;

const C_PROGRAM = `
#include <flight_companion/fdr.h>
#include <stdint.h>
typedef struct { int8_t id; float x; } point;
typedef struct { bool on; uint64_t big; char name[8]; int16_t grid[2]; uint8_t raw[3]; point points[4]; int count; } all;
int main(void) {
  const fc_field of_point[] = {FC_FIELD(point, id), FC_FIELD(point, x)};
  const fc_field fields[] = {FC_FIELD(all, on), FC_FIELD(all, big), FC_FIELD(all, name), FC_ARRAY(all, grid),
                             FC_BYTES(all, raw), FC_STRUCT_LIST(all, points, count, of_point)};
  fc_fdr *fdr;
  fc_kind *whole, *listed;
  if (fc_fdr_open(&fdr, "c", NULL) || fc_fdr_define(fdr, &whole, "whole", of_point, 2, NULL) ||
      fc_fdr_define(fdr, &listed, "listed", fields, 6, NULL)) return 1;
  return fc_fdr_publish(whole, &(point){-3, 0.1f}) ||
         fc_fdr_publish(listed, &(all){true, UINT64_MAX, "imu", {-1, 2}, {1, 2, 3}, {{1, 1.5f}, {2, 2.5f}}, 2});
}`;

const PYTHON_PROGRAM = `
from flight_companion import FdrClient
payload = {"n": 1, "x": 0.1, "on": True, "none": None, "text": "温度", "raw": b"\\x01\\x02\\x03", "list": [1, {"a": "b"}]}
assert FdrClient("python").publish("tagged", payload, captured_at_ns=${CAPTURED_NS})`;

const SensorData = defineRecordKind(
  'sensor_data',
  Type.Object({ floats: Type.Array(Type.Number()), raw: Type.Uint8Array(), big: Type.BigInt() }),
  { latched: true },
);

/** What `flights export` must give for each producer, written out and not decoded. */
const EXPECTED = {
  c: [
    { payload: { id: -3, x: 0.1 } },
    {
      payload: {
        on: true,
        big: '18446744073709551615',
        name: 'imu',
        grid: [-1, 2],
        raw: 'AQID',
        points: [1, 2].map((id) => ({ id, x: id + 0.5 })),
      },
    },
  ],
  python: [
    {
      captured_mono_ns: CAPTURED_NS,
      payload: { n: 1, x: 0.1, on: true, none: null, text: '温度', raw: 'AQID', list: [1, { a: 'b' }] },
    },
  ],
  sensor: [{ captured_mono_ns: CAPTURED_NS, payload: { floats: [0.1, -2], raw: 'AQID', big: '-5' } }],
};

export function publishSensorData(runtimeDir: string, producerId: string): void {
  const fdr = FdrClient.open({ producerId, runtimeDir, capacityBytes: 4096 });
  const payload = { floats: Float32Array.of(0.1, -2), raw: Uint8Array.of(1, 2, 3), big: -5n };
  fdr.publish(SensorData, payload, { capturedAtNs: CAPTURED_NS });
  fdr.close();
}

/** Returns the records of each new producer. */
export function fillRings(runtimeDir: string): typeof EXPECTED {
  const work = mkdtempSync(join(tmpdir(), 'companion-fixture-'));
  const env = { ...process.env, COMPANION_RUNTIME_DIR: runtimeDir, PYTHONPATH: join(work, 'site') };
  const run = (dir: string, command: string, args: string[], input = '') =>
    execFileSync(command, args, { cwd: join(work, dir), env, input });
  try {
    for (const name of ['fdr-client-c', 'fdr-client-python', 'worker-supervisor/python'])
      cpSync(join(LIBS, name), join(work, name), { recursive: true });
    const sources = readdirSync(join(work, 'fdr-client-c/src'))
      .filter((name) => name.endsWith('.c'))
      .map((name) => `src/${name}`);
    run('fdr-client-c', 'cc', ['-Iinclude', '-o', '../c', ...sources, '-x', 'c', '-'], C_PROGRAM);
    run('.', './c', []);
    run('fdr-client-python', 'python3', ['setup.py', '--quiet', 'build', '--build-lib', '../site']);
    run('.', 'python3', ['-'], PYTHON_PROGRAM);
  } finally {
    rmSync(work, { recursive: true });
  }
  publishSensorData(runtimeDir, 'sensor');
  return EXPECTED;
}
