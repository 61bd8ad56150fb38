// An interrupted bench leaves no process running, and no rings in memory.
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { attempt } from '@flight-companion/runtime';
import { childrenOf, processesWithVariable } from './processes.js';

/** All that the bench starts inherits it. That also finds a recorder whose companion has been killed. */
const RUN_VARIABLE = 'FLIGHT_COMPANION_BENCH_RUN';
/** For a killed companion's helpers to end by themselves. The guardian removes the workers' cgroups as it goes. */
const GRACE_MS = 3000;
/** A process that is stuck in the kernel outlives SIGKILL, and is not waited for beyond this. */
const MAX_WAIT_MS = 5000;
const POLL_MS = 10;

const folders = new Set<string>();

/** Makes a folder that is also removed if the bench is interrupted. */
export function makeFolder(parent: string): string {
  const dir = mkdtempSync(join(parent, 'companion-bench-'));
  folders.add(dir);
  return dir;
}

export function removeFolder(dir: string): void {
  folders.delete(dir);
  rmSync(dir, { recursive: true, force: true });
}

export function tidyOnSignals(): void {
  const runId = randomUUID();
  process.env[RUN_VARIABLE] = runId;
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.once(signal, () => {
      // First, because a recorder makes its folders again when they are removed.
      endAllWith(`${RUN_VARIABLE}=${runId}`);
      for (const dir of folders) removeFolder(dir);
      process.kill(process.pid, signal);
    });
  }
}

/** Blocks, so that the bench cannot start anything new meanwhile. */
function endAllWith(variable: string): void {
  const startMs = performance.now();
  const sleepCell = new Int32Array(new SharedArrayBuffer(4));
  for (let waitedMs = 0; waitedMs < MAX_WAIT_MS; waitedMs = performance.now() - startMs) {
    const left = processesWithVariable(variable);
    if (left.length === 0) return;
    const toKill = waitedMs < GRACE_MS ? childrenOf(process.pid) : left;
    for (const pid of toKill) attempt(() => process.kill(pid, 'SIGKILL'));
    Atomics.wait(sleepCell, 0, 0, POLL_MS);
  }
}
