import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { companionBin, type Workspace } from './workspace.js';

export interface CompanionRun {
  readonly pid: number;
  readonly readyMs: number;
  readonly stop: () => Promise<void>;
}

/** Starts the real `companion run`, and resolves when it is ready. */
export async function runCompanion(
  { flightsDir, runtimeDir }: Workspace,
  args: readonly string[],
  config = '',
): Promise<CompanionRun> {
  const configFile = join(runtimeDir, 'companion.toml');
  writeFileSync(configFile, config);
  const folders = ['--flights-dir', flightsDir, '--runtime-dir', runtimeDir, '--config', configFile];
  const startMs = performance.now();
  const child = spawn(process.execPath, [companionBin(), 'run', ...folders, ...args], {
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  const exited = once(child, 'exit');
  const ready = new Promise((done) =>
    createInterface({ input: child.stdout }).on(
      'line',
      (line) => line.includes('"companion.ready"') && done(true),
    ),
  );
  if ((await Promise.race([ready, exited])) !== true)
    throw new Error('the companion exited before it was ready');
  const stop = async () => {
    child.kill('SIGTERM');
    await exited;
  };
  return { pid: child.pid ?? 0, readyMs: performance.now() - startMs, stop };
}
