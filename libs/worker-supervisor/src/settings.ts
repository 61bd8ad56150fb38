import { resolve } from 'node:path';
import { CompanionError, resolveConfig, SupervisorConfig, WorkerConfig } from '@flight-companion/contracts';

/** A worker's config as you write it: only `name` and `command` are required. */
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
      `The worker ${name} needs ${gpus} GPU slots, and there are ${config.gpu_slots.length}. List that many in the supervisor's gpu_slots.`,
    );
  }
  checkOrder(workers);
  return { config, workers: workers.map((worker) => ({ ...worker, cwd: resolve(worker.cwd) })) };
}

function checkOrder(workers: readonly WorkerConfig[]): void {
  const checked = new Set<string>();
  const visit = ({ name, after }: WorkerConfig, path: readonly string[]) => {
    if (path.includes(name)) {
      const cycle = [...path.slice(path.indexOf(name)), name].join(' after ');
      throw new CompanionError(
        'invalid_config',
        `The workers' order has a cycle: ${cycle}. Take one of them out of after.`,
      );
    }
    if (checked.has(name)) return;
    checked.add(name);
    for (const wanted of after) {
      const other = workers.find((each) => each.name === wanted);
      if (!other) {
        const known = workers.map((each) => each.name).join(', ');
        const message = `The worker ${name} comes after ${wanted}, and there is no such worker. The config has: ${known}.`;
        throw new CompanionError('invalid_config', message);
      }
      visit(other, [...path, name]);
    }
  };
  for (const worker of workers) visit(worker, []);
}

/** The longest that stopping these workers may take: the timeouts along the slowest chain of `after`. */
export function longestStopS(workers: readonly WorkerConfig[]): number {
  const chainsS = new Map<string, number>();
  const chainS = ({ name, after, stop_timeout_s }: WorkerConfig): number => {
    const seconds =
      chainsS.get(name) ?? stop_timeout_s + longestOf(workers.filter((each) => after.includes(each.name)));
    chainsS.set(name, seconds);
    return seconds;
  };
  const longestOf = (some: readonly WorkerConfig[]) => Math.max(0, ...some.map(chainS));
  return longestOf(workers);
}
