import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { attempt, waitUntil } from '@flight-companion/runtime';

/** `starve` lets it run for a moment between pauses. `freeze` never lets it run again, so it must be replaced. */
export const ACTIONS = ['kill', 'pause', 'starve', 'freeze'] as const;

export interface Fault {
  readonly action: (typeof ACTIONS)[number];
  readonly pausesMs: readonly number[];
}

const LONGEST_PAUSE_MS = 3000;
const STARVED = { pauses: 15, longestMs: 400 };
const PICK_UP_MS = 10_000;

export function drawFault(action: Fault['action'], random: () => number): Fault {
  if (action === 'pause') return { action, pausesMs: [random() * LONGEST_PAUSE_MS] };
  const length = action === 'starve' ? STARVED.pauses : 0;
  return { action, pausesMs: Array.from({ length }, () => random() * STARVED.longestMs) };
}

/** The companion may replace the process meanwhile. */
export async function hitProcess(pid: number, { action, pausesMs }: Fault): Promise<void> {
  const signal = (name: NodeJS.Signals) => attempt(() => process.kill(pid, name)) ?? false;
  if (action === 'kill') signal('SIGKILL');
  if (action === 'freeze') signal('SIGSTOP');
  for (const pauseMs of pausesMs) {
    if (!signal('SIGSTOP')) return;
    await sleep(pauseMs);
    signal('SIGCONT');
    await sleep(1);
  }
}

/** Through `thread-faults.ts`. */
export async function hitThread(ordersDir: string, name: string, fault: Fault): Promise<void> {
  const path = join(ordersDir, name);
  writeFileSync(`${path}.new`, JSON.stringify(fault));
  renameSync(`${path}.new`, path);
  if (!(await waitUntil(() => !existsSync(path), PICK_UP_MS)))
    throw new Error(`the thread ${name} took no order`);
  await sleep(fault.pausesMs.reduce((sum, ms) => sum + ms, 0));
}
