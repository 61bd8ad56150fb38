// A hosted module: it infers and records at 200 Hz.
import { setTimeout as sleep } from 'node:timers/promises';
import type { ModuleContext } from '@flight-companion/contracts';
import { Imu, noisyImu } from '../records.js';

export function start(context: ModuleContext): void {
  void fly(context);
}

async function fly(context: ModuleContext): Promise<void> {
  const runtime = context.runtime<ReturnType<typeof noisyImu>[number], ReturnType<typeof noisyImu>[number]>(
    'echo',
  );
  const samples = noisyImu(1000);
  for (let dueMs = performance.now(); ;) {
    for (const sample of samples) {
      dueMs += 5;
      await sleep(Math.max(0, dueMs - performance.now()));
      if (context.signal.aborted) return;
      const answer = await runtime.infer(sample).catch(() => undefined);
      if (answer) context.fdr.publish(Imu, answer);
    }
  }
}
