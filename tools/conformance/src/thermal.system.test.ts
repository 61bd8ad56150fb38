// Every reader against a real companion.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readFlight } from '@flight-companion/fdr-store';
import { removeTree, runtimeDir, systemTest, tempDir, waitFor } from '@flight-companion/test-support';
import { SimulatedOrin } from '@flight-companion/thermal-publisher';
import { expect } from 'vitest';
import { startCompanion } from './companion.fixture.js';
import { BUILDS, LANGUAGES, startPuppet } from './puppets.fixture.js';

const needsOf = (languages) => Object.values(languages).flatMap(({ needs }) => needs);

async function startOn(dir, board, flights = tempDir()) {
  return (await startCompanion(['--runtime-dir', dir, '--flights-dir', flights, '--sysfs-root', board.root]))
    .end;
}

const untilAll = (readers, expected) =>
  Promise.all(
    readers.map((reader) =>
      expect.poll(() => reader.ask('thermal'), { timeout: 20_000 }).toMatchObject(expected),
    ),
  );

systemTest(
  'every reader follows the companion: its start, a flip, its death, a restart, a new folder, and its stop',
  needsOf(BUILDS),
  async () => {
    const dir = join(runtimeDir(), 'run');
    const board = new SimulatedOrin(tempDir());
    const readers = await Promise.all(Object.values(BUILDS).map((language) => startPuppet(language, dir)));
    const unavailable = {
      is_telemetry_available: false,
      is_throttle_known: false,
      thermal_throttle_active: false,
      gpu_temp_c: null,
    };
    await untilAll(readers, { ...unavailable, measured_at_ns: 0 });
    let end = await startOn(dir, board);
    await untilAll(readers, {
      is_telemetry_available: true,
      is_throttle_known: true,
      thermal_throttle_active: false,
    });
    board.setGpuTemp(100);
    await untilAll(readers, { thermal_throttle_active: true, gpu_temp_c: 100 });
    await end('SIGKILL');
    await untilAll(readers, unavailable);
    end = await startOn(dir, board);
    await untilAll(readers, { thermal_throttle_active: true });
    removeTree(dir);
    await waitFor(() => readFileSync(join(dir, 'thermal.state')));
    board.setGpuTemp(50);
    await untilAll(readers, { thermal_throttle_active: false, gpu_temp_c: 50 });
    await end('SIGTERM');
    for (const reader of readers) expect(await reader.ask('thermal')).toMatchObject(unavailable);
  },
  180_000,
);

systemTest(
  'as in a container, with one folder mounted and a clock of its own, each language records and reads',
  [...needsOf(LANGUAGES), 'root', 'time namespaces'],
  async () => {
    const dir = runtimeDir();
    const inside = tempDir();
    const flights = tempDir();
    const end = await startOn(dir, new SimulatedOrin(tempDir()), flights);
    const namespaces = [
      'unshare',
      '--mount',
      '--pid',
      '--mount-proc',
      '--ipc',
      '--net',
      '--time',
      '--monotonic=864000',
      '--kill-child',
    ];
    const under = [
      ...namespaces,
      'sh',
      '-c',
      'mount --bind "$0" "$COMPANION_RUNTIME_DIR" && mount -t tmpfs none /dev/shm && exec "$@"',
      dir,
    ];
    for (const [name, language] of Object.entries(LANGUAGES)) {
      const puppet = await startPuppet(language, inside, { under });
      expect(await puppet.ask(`open ${name} 1024 drop_oldest`)).toBe('ok');
      expect(await puppet.ask('small 1')).toBe(1);
      const isRecent = (ns) => Math.abs(ns - 864_000e9 - Number(process.hrtime.bigint())) < 30e9;
      await untilAll([puppet], { is_telemetry_available: true, measured_at_ns: expect.toSatisfy(isRecent) });
    }
    await end('SIGTERM');
    const found = [];
    for await (const record of readFlight(join(flights, 'flight-000001'), { kinds: ['small'] }))
      found.push([record.producer_id, record.other_clock_ns, record.ts_mono_ns < process.hrtime.bigint()]);
    expect(found).toEqual(Object.keys(LANGUAGES).map((name) => [name, undefined, true]));
  },
);
