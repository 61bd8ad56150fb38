// An interrupted bench leaves no process running, and no rings in memory.
import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { errorCode } from '@flight-companion/contracts';
import { processesWithVariable } from './processes.js';

/** All that the bench starts inherits it. That also finds a recorder whose companion has been killed. */
const RUN_VARIABLE = 'FLIGHT_COMPANION_BENCH_RUN';
/** A process that is stuck in the kernel outlives SIGKILL, and is not waited for beyond this. */
const KILL_WAIT_MS = 5000;
const KILL_POLL_MS = 10;

const folders = new Set<string>();

/** Has `dir` removed if the bench is interrupted. Returns the function that removes it sooner. */
export function removeOnInterrupt(dir: string): () => void {
  folders.add(dir);
  return () => removeFolder(dir);
}

export function tidyOnSignals(): void {
  const runId = randomUUID();
  process.env[RUN_VARIABLE] = runId;
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.once(signal, () => {
      // First, because a recorder makes its folders again when they are removed.
      killAllWith(`${RUN_VARIABLE}=${runId}`);
      for (const dir of folders) removeFolder(dir);
      process.kill(process.pid, signal);
    });
  }
}

function removeFolder(dir: string): void {
  folders.delete(dir);
  rmSync(dir, { recursive: true, force: true });
}

/** Blocks, so that the bench cannot start anything new meanwhile. */
function killAllWith(variable: string): void {
  const giveUpMs = performance.now() + KILL_WAIT_MS;
  const neverSet = new Int32Array(new SharedArrayBuffer(4));
  while (performance.now() < giveUpMs) {
    const pids = processesWithVariable(variable);
    if (pids.length === 0) return;
    for (const pid of pids) kill(pid);
    Atomics.wait(neverSet, 0, 0, KILL_POLL_MS);
  }
}

function kill(pid: number): void {
  try {
    process.kill(pid, 'SIGKILL');
  } catch (error) {
    const hasEnded = errorCode(error) === 'ESRCH';
    if (!hasEnded) throw error;
  }
}
