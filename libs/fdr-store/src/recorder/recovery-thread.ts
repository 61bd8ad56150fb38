import { join } from 'node:path';
import { parentPort } from 'node:worker_threads';
import { errorMessage } from '@flight-companion/contracts';
import { realDisk } from '../disk.js';
import { segmentLimits } from '../flight/history.js';
import { segmentName } from '../flight/names.js';
import { recoverFlight } from '../recovery/recover.js';
import { repairSegment } from '../recovery/repair-segment.js';
import type { Job, JobResult } from './recovery-queue.js';

function run(job: Job): JobResult {
  try {
    if (job.type === 'recover') return { recovery: recoverFlight(job.dir, { runtimeDir: job.runtimeDir }) };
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

parentPort?.on('message', (job: Job) => parentPort?.postMessage(run(job)));
