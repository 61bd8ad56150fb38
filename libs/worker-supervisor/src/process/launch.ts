import { existsSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Run, WorkerConfig } from '@flight-companion/contracts';

const HELPER_DIR = fileURLToPath(import.meta.resolve('#package/python'));

export const socketPathIn = (runtimeDir: string): string => `${runtimeDir}/workers.sock`;

export function environmentFor(config: WorkerConfig, run: Run, runtimeDir: string): NodeJS.ProcessEnv {
  const declared = { ...process.env, PYTHONUNBUFFERED: '1', ...config.env } as NodeJS.ProcessEnv;
  return {
    ...declared,
    PYTHONPATH: [declared.PYTHONPATH, HELPER_DIR].filter(Boolean).join(delimiter),
    ...(config.gpus > 0 && { CUDA_VISIBLE_DEVICES: [...new Set(run.gpu_slots)].join(',') }),
    COMPANION_RUNTIME_DIR: runtimeDir,
    COMPANION_WORKER_SOCKET: socketPathIn(runtimeDir),
    COMPANION_RUN_ID: run.run_id,
    COMPANION_SEED: String(run.seed),
    COMPANION_CHECKPOINT: run.checkpoint ?? undefined,
  };
}

/** Where the worker would find a program, if it is there. */
export function findProgram(program: string, { cwd, env }: WorkerConfig): string | undefined {
  const dirs = program.includes('/') ? ['.'] : (env.PATH ?? process.env.PATH ?? '').split(delimiter);
  return dirs.map((dir) => resolve(cwd, dir, program)).find((path) => existsSync(path));
}
