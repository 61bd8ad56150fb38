import { spawn } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { createInterface } from 'node:readline';
import type { ThermalState } from '@flight-companion/contracts';
import { hasRealSensors } from './sensors.js';
import { companionBin } from './workspace.js';

export function describeMachine(): string {
  const file = ['/proc/device-tree/model', '/sys/class/dmi/id/product_name'].find(existsSync);
  const board = file && readFileSync(file, 'utf8').replaceAll('\0', '').trim();
  return `${board || 'An unnamed board'}, ${cpus().length} x ${cpus()[0]?.model ?? 'unknown CPU'}, ${process.arch}, Node ${process.version}`;
}

/**
 * Follows the real throttle bit in a process of its own, because the benches need this one's publisher.
 * The function that it returns ends the watch, and gives null if the board cannot say.
 */
export async function watchThrottle(sysfsRoot?: string): Promise<() => boolean | null> {
  if (sysfsRoot === undefined && !(await hasRealSensors())) return () => null;
  const args = ['thermal', '--watch', '--json', '--source', 'sysfs', '--sysfs-root', sysfsRoot ?? '/sys'];
  const child = spawn(process.execPath, [companionBin(), ...args], {
    env: { ...process.env, COMPANION_CONFIG: '' },
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  let hasThrottled = false;
  let isKnown = undefined as boolean | undefined;
  const lines = createInterface({ input: child.stdout }).on('line', (line) => {
    const state = JSON.parse(line) as ThermalState;
    hasThrottled ||= state.thermal_throttle_active;
    isKnown = isKnown !== false && state.is_throttle_known;
  });
  await new Promise((done) => lines.once('line', done).once('close', done));
  return () => {
    const isWatching = child.kill();
    return hasThrottled || (isKnown && isWatching ? false : null);
  };
}
