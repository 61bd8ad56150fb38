import { CompanionError, type Run } from '@flight-companion/contracts';
import { resolveRuntimeDir } from '@flight-companion/fdr-client';
import { explainDenial } from '@flight-companion/runtime/denial';
import { SupervisorClient } from '@flight-companion/worker-supervisor/client';
import { findConfig } from '../config/find.js';
import type { ConfigFlags } from '../config/load.js';
import { Exit, type ExitCode } from '../exit-code.js';
import { table } from '../terminal/format.js';
import { endWithTheReader, print, printJson, write } from '../terminal/print.js';

export interface WorkersFlags extends ConfigFlags {
  json?: boolean;
  all?: boolean;
  seed?: number;
  since?: number;
  episodes?: boolean;
}

async function withClient(
  flags: WorkersFlags,
  work: (client: SupervisorClient) => Promise<void>,
): Promise<ExitCode> {
  const runtimeDir = resolveRuntimeDir(findConfig(flags).fdr.runtime_dir);
  const denial = explainDenial(runtimeDir, 'enter');
  if (denial !== undefined) throw new CompanionError('unreachable', denial);
  const client = new SupervisorClient(runtimeDir);
  try {
    await work(client);
    return Exit.done;
  } finally {
    client.close();
  }
}

const stateOf = ({ state, outcome, is_starved }: Run) =>
  `${state}${outcome ? ` (${outcome})` : is_starved ? ' (starved)' : ''}`;
const show = (run: Run, { json }: WorkersFlags) =>
  json
    ? printJson(run)
    : print(`${run.worker} is in ${stateOf(run)}: ${run.reason}. Its run is ${run.run_id}.`);

export const list = (flags: WorkersFlags): Promise<ExitCode> =>
  withClient(flags, async (client) => {
    const { workers, runs: all } = await client.list();
    const runs = flags.all
      ? all
      : workers.flatMap((name) => all.findLast(({ worker }) => worker === name) ?? []);
    if (flags.json) return printJson(runs);
    const rows = runs.map((run) => [
      run.worker,
      stateOf(run),
      ...[run.pid ?? '-', run.resets, run.steps, run.records, run.rejected, run.dropped ?? 0].map(String),
      run.run_id,
      run.reason,
    ]);
    const idle = workers
      .filter((name) => !runs.some(({ worker }) => worker === name))
      .map((name) => [name, 'not started']);
    return print(
      ...table([
        ['WORKER', 'STATE', 'PID', 'RESETS', 'STEPS', 'RECORDS', 'REJECTED', 'DROPPED', 'RUN', 'REASON'],
        ...rows,
        ...idle,
      ]),
    );
  });

export const start = (worker: string, flags: WorkersFlags): Promise<ExitCode> =>
  withClient(flags, async (client) => show(await client.submit(worker, { seed: flags.seed }), flags));

export const command = (
  name: 'pause' | 'resume' | 'reset' | 'cancel',
  run: string,
  flags: WorkersFlags,
): Promise<ExitCode> => withClient(flags, async (client) => show(await client.command(name, run), flags));

const keepNonFinite = (_: string, value: unknown) =>
  typeof value === 'number' && !Number.isFinite(value) ? String(value) : value;

export const tail = (run: string, flags: WorkersFlags): Promise<ExitCode> =>
  withClient(flags, async (client) => {
    endWithTheReader();
    for await (const batch of flags.episodes
      ? client.episodes(run, flags.since)
      : client.steps(run, flags.since)) {
      await write(batch.map((item) => `${JSON.stringify(item, keepNonFinite)}\n`).join(''));
    }
  });
