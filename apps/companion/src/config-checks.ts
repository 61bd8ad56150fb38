import { statSync } from 'node:fs';
import { resolveBatchConfig } from '@flight-companion/batch-coordinator';
import { CompanionError, type CompanionConfig } from '@flight-companion/contracts';

const OWN_PRODUCERS = [
  'companion',
  'saturation_monitor',
  'fdr_recorder',
  'c7_inference.thermal',
  'worker_supervisor',
  'companion.workers',
];

/** What a schema cannot say, checked on the ground before a flight starts. */
export function checkHosted({ processors, modules, workers, supervisor }: CompanionConfig): void {
  requireDistinct(processors, 'processor', []);
  requireDistinct([...modules, ...workers], 'module and worker', OWN_PRODUCERS);
  const greedy = workers.find(({ gpus }) => gpus > supervisor.gpu_slots.length);
  if (greedy)
    throw new CompanionError(
      'invalid_config',
      `The worker ${greedy.name} needs ${greedy.gpus} GPU slots. List that many in gpu_slots, under [supervisor].`,
    );
  for (const { name, path } of [...processors, ...modules]) {
    if (statSync(path, { throwIfNoEntry: false })?.isFile()) continue;
    throw new CompanionError(
      'invalid_config',
      `The file of ${name} is missing: ${path}. A path is relative to the config file.`,
    );
  }
  for (const { name, max_batch_size, queue_capacity } of processors)
    resolveBatchConfig({ max_batch_size, queue_capacity }, `The processor ${name}`);
}

function requireDistinct(
  named: readonly { name: string }[],
  what: string,
  reserved: readonly string[],
): void {
  const taken = new Set(reserved);
  for (const { name } of named) {
    if (taken.has(name))
      throw new CompanionError(
        'invalid_config',
        `The name ${name} is already taken. Give each ${what} a name of its own.`,
      );
    taken.add(name);
  }
}
