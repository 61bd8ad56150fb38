import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { memoryLogger, tempDir, writeTree } from '@flight-companion/test-support';
import { onTestFinished } from 'vitest';
import { ThermalStatePublisher } from '../index.js';

const JTOP_SAMPLE = {
  temperature: {
    cpu: { temp: 51.5, online: true },
    gpu: { temp: 49, online: true },
    cv0: { temp: -256, online: false },
  },
  gpu: { gpu: { freq: { cur: 624_750 } } },
};

/** A Python whose `jtop` is the stand-in. */
export function standInJtop(first = {}) {
  const dir = tempDir();
  const python = join(dir, 'python');
  copyFileSync(join(import.meta.dirname, '../sources/jtop/stand-in.fixture.py'), join(dir, 'jtop.py'));
  writeFileSync(python, `#!/bin/sh\nPYTHONPATH='${dir}' exec python3 "$@"\n`);
  chmodSync(python, 0o755);
  const set = (script) => writeTree(dir, { 'script.json': JSON.stringify({ ...JTOP_SAMPLE, ...script }) });
  set(first);
  return {
    config: { jtop_python: python },
    set,
    pids: () => readFileSync(join(dir, 'pids'), 'utf8').trim().split('\n').map(Number),
  };
}

/** Compiles the stand-in library. Each result is `[status, value]`. */
export function standInNvml(first = {}, names = 'NEW_NAMES') {
  const dir = tempDir();
  const library = join(dir, 'libnvidia-ml.so.1');
  execFileSync('cc', [
    '-shared',
    '-fPIC',
    `-D${names}`,
    `-DSCRIPT="${dir}/script"`,
    '-o',
    library,
    join(import.meta.dirname, '../sources/nvml/stand-in.fixture.c'),
  ]);
  const defaults = {
    init: [0, 0],
    temperature: [0, 67],
    clock: [0, 1410],
    reasons: [0, 0],
    supported: [0, 0x1ff],
  };
  const set = (script) =>
    writeTree(dir, {
      script: Object.values({ ...defaults, ...script })
        .flat()
        .join(' '),
    });
  set(first);
  return { config: { nvml_library: library }, set };
}

/** Nothing is on unless the config turns it on. */
export function publisherWith(config) {
  const logger = memoryLogger();
  const defaults = {
    jtop_python: 'off',
    nvml_library: 'off',
    sysfs_root: tempDir(),
    thermal_poll_hz: 10,
    thermal_stale_after_s: 10,
  };
  const publisher = new ThermalStatePublisher({ config: { ...defaults, ...config }, logger });
  onTestFinished(() => publisher.stop());
  return Object.assign(publisher, { logger });
}

export async function started(config) {
  const publisher = publisherWith(config);
  await publisher.start();
  return publisher;
}
