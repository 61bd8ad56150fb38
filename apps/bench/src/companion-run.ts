import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { sensorTree } from './sensors.js';
import { companionBin, inWorkspace, type Workspace } from './workspace.js';

/** Until then, Node gives memory back now and again, which costs more than what is measured. */
export const SETTLE_S = 45;

export interface CompanionRun {
  readonly pid: number;
  readonly runtimeDir: string;
  readonly readyMs: number;
  readonly httpUrl: string | null;
  readonly stop: () => Promise<void>;
}

/** Starts the real `companion run`, and resolves when it is ready. */
export async function runCompanion(
  { flightsDir, runtimeDir }: Workspace,
  args: readonly string[],
  config = '',
  env: NodeJS.ProcessEnv = {},
): Promise<CompanionRun> {
  const configFile = join(runtimeDir, 'companion.toml');
  writeFileSync(configFile, config);
  const folders = ['--flights-dir', flightsDir, '--runtime-dir', runtimeDir, '--config', configFile];
  // The board's own settings must not change what is measured.
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('COMPANION_'));
  const startMs = performance.now();
  const child = spawn(process.execPath, [companionBin(), 'run', ...folders, ...args], {
    stdio: ['ignore', 'pipe', 'ignore'],
    env: { ...Object.fromEntries(inherited), ...env },
  });
  const exited = once(child, 'exit');
  const ready = new Promise<string>((done) =>
    createInterface({ input: child.stdout }).on(
      'line',
      (line) => line.includes('"companion.ready"') && done(line),
    ),
  );
  const line = await Promise.race([ready, exited]);
  if (typeof line !== 'string') throw new Error('the companion exited before it was ready');
  const stop = async () => {
    child.kill('SIGTERM');
    await exited;
  };
  const { http_url: httpUrl } = (JSON.parse(line) as { kv: { http_url: string | null } }).kv;
  return { httpUrl, runtimeDir, pid: child.pid ?? 0, readyMs: performance.now() - startMs, stop };
}

/** A companion on this board's sensors, or on a simulated tree, which `label` says. */
export async function withCompanion<T>(
  config: string,
  use: (run: CompanionRun, label: string) => Promise<T>,
): Promise<T> {
  return inWorkspace(async (workspace: Workspace) => {
    const { root, label } = await sensorTree(workspace.runtimeDir);
    const run = await runCompanion(workspace, ['--sysfs-root', root, '--http', '127.0.0.1:0'], config);
    try {
      return await use(run, label);
    } finally {
      await run.stop();
    }
  });
}
