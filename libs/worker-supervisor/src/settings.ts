import { resolve } from 'node:path';
import { CompanionError, resolveConfig, SupervisorConfig, WorkerConfig } from '@flight-companion/contracts';

export type WorkerDeclaration = Pick<WorkerConfig, 'name' | 'command'> & Partial<WorkerConfig>;

/** Fills in the defaults, and throws `invalid_config` for what could never run. */
export function resolveWorkers(
  declared: readonly WorkerDeclaration[],
  given?: Partial<SupervisorConfig>,
): { config: SupervisorConfig; workers: WorkerConfig[] } {
  const config = resolveConfig(SupervisorConfig, given, 'The supervisor config');
  const workers = declared.map((each) => resolveConfig(WorkerConfig, each, `The worker ${each.name}`));
  for (const [index, { name, gpus }] of workers.entries()) {
    if (workers.findIndex((each) => each.name === name) !== index)
      throw new CompanionError('invalid_config', `Two workers are named ${name}. Rename one.`);
    if (gpus <= config.gpu_slots.length) continue;
    throw new CompanionError(
      'invalid_config',
      `The worker ${name} needs ${gpus} GPU slots, and there are ${config.gpu_slots.length}. List more in gpu_slots.`,
    );
  }
  return { config, workers: workers.map((worker) => ({ ...worker, cwd: resolve(worker.cwd) })) };
}
