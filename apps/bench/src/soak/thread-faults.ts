// Loaded into every thread of a companion under the soak, since no signal reaches one thread alone.
// The soak leaves an order in a file that has the thread's name.
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { workerData } from 'node:worker_threads';
import type { Fault } from './faults.js';

const LOOK_MS = 20;

const block = (ms: number) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

async function suffer({ action, pausesMs }: Fault): Promise<void> {
  if (action === 'kill') process.exit(1);
  if (action === 'freeze') block(Infinity);
  for (const pauseMs of pausesMs) {
    block(pauseMs);
    await new Promise((done) => setTimeout(done, 1));
  }
}

// The main thread has no data, and a thread of ours has its name there.
const name = (workerData as { threadName?: string } | null)?.threadName;
if (name !== undefined) {
  const path = join(process.env.SOAK_ORDERS ?? '', name);
  setInterval(() => {
    if (!existsSync(path)) return;
    const fault = JSON.parse(readFileSync(path, 'utf8')) as Fault;
    rmSync(path);
    void suffer(fault);
  }, LOOK_MS).unref();
}
