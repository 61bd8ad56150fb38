import { join } from 'node:path';
import { parentPort } from 'node:worker_threads';
import { errorMessage } from '@flight-companion/contracts';
import { keepPulse } from '@flight-companion/runtime';
import { realDisk } from '../disk.js';
import { latchedAtEnd, segmentLimits } from '../flight/history.js';
import { keyOfLatched, type LatchedRecord } from '../flight/latched.js';
import { segmentName } from '../flight/names.js';
import { recoverOn } from '../recovery/recover.js';
import { repairSegment } from '../recovery/repair-segment.js';
import type { Job, JobResult } from './recovery-queue.js';

function findLatched(newestFirst: string[], wanted: Set<string>): LatchedRecord[] {
  return newestFirst.flatMap((dir) =>
    wanted.size === 0
      ? []
      : latchedAtEnd(realDisk, dir).filter((record) => wanted.delete(keyOfLatched(record))),
  );
}

function run(job: Job): JobResult {
  try {
    if (job.type === 'recover')
      return { recovery: recoverOn(realDisk, job.dir, { runtimeDir: job.runtimeDir }, job.sparedBytes) };
    if (job.type === 'latched')
      return { latched: findLatched([job.dir, ...job.olderDirs], new Set(job.keys)) };
    return {
      segment: repairSegment(
        realDisk,
        join(job.dir, segmentName(job.index)),
        segmentLimits(realDisk, job.dir).get(job.index),
      ),
    };
  } catch (error) {
    return { error: errorMessage(error) };
  }
}

keepPulse();
parentPort?.on('message', (job: Job) => parentPort?.postMessage(run(job)));
