import { join } from 'node:path';
import { REPOSITORY, TestProcess, waitFor } from '@flight-companion/test-support';
import { onTestFinished } from 'vitest';
import { run } from './builds.fixture.js';

export const BIN = join(REPOSITORY, 'bin/companion.js');

/** What a command prints. It must exit with 0. */
export const companion = (args, env) => run(process.execPath, [BIN, ...args], { env });

/** The real `companion run`, once it is ready. */
export async function startCompanion(args, env) {
  const flight = new TestProcess(process.execPath, [BIN, 'run', ...args], { env });
  const end = (signal) => {
    flight.child.kill(signal);
    return flight.exited;
  };
  onTestFinished(() => end('SIGTERM'));
  await waitFor(() => flight.stdout.includes('companion.ready'));
  return Object.assign(flight, { end });
}

export const exportKinds = async (kinds, env) =>
  (await companion(['flights', 'export', '--kind', kinds], env))
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
