import { Type } from '@sinclair/typebox';
import { BatchHealthEvent, BatchMetrics } from '../schemas/batch.js';
import { Exact, Nullable } from '../schemas/fields.js';
import { ProcessEnd, RunTransition } from '../schemas/worker-run.js';
import { builtinKind } from './record-kind.js';

export const BatchMetricsRecord = builtinKind('batch.metrics', BatchMetrics);

export const BatchHealth = builtinKind('batch.health', BatchHealthEvent, { urgent: true });

/**
 * A hosted module threw, exited, hung, crashed, ran out of memory or would not stop, or a processor crashed or did
 * not start.
 */
export const ModuleFault = builtinKind(
  'module_fault',
  Exact({
    module: Type.String(),
    during: Type.Union([Type.Literal('start'), Type.Literal('run'), Type.Literal('stop')]),
    message: Type.String(),
  }),
  { urgent: true },
);

export const WorkerTransition = builtinKind(
  'worker.transition',
  Exact({ worker: Type.String(), run_id: Type.String(), ...RunTransition.properties }),
  { urgent: true },
);

/** One of a worker's processes has ended, or could not be started. */
export const WorkerExit = builtinKind(
  'worker.exit',
  Exact({
    worker: Type.String(),
    run_id: Type.String(),
    fault: Nullable(Type.String(), { description: 'Null if it completed, or stopped when it was asked to' }),
    ...ProcessEnd.properties,
    oom_kill: Type.Optional(
      Type.Union([Type.Literal('certain'), Type.Literal('likely')], {
        description: 'Present if the kernel killed one of its processes for memory',
      }),
    ),
  }),
  { urgent: true },
);

/** A run has run out of credit, or has it again. */
export const WorkerFlow = builtinKind(
  'worker.flow',
  Exact({
    worker: Type.String(),
    run_id: Type.String(),
    signal: Type.Union([Type.Literal('STARVED'), Type.Literal('RESUMED')]),
  }),
);
