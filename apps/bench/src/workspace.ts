import { tmpdir } from 'node:os';
import { fileURLToPath } from 'node:url';
import { createLogger } from '@flight-companion/logging';
import { makeFolder, removeFolder } from './leftovers.js';

export const quietLogger = createLogger({
  component: 'bench',
  level: 'ERROR',
  format: 'text',
  output: { write: (line) => process.stderr.write(line) },
});

export const companionBin = (): string =>
  fileURLToPath(new URL('../bin/companion.js', import.meta.resolve('@flight-companion/companion')));

export interface Workspace {
  /** On the disk that TMPDIR names. */
  readonly flightsDir: string;
  readonly runtimeDir: string;
}

/** Folders of its own, so that a bench never meets a real companion's rings or flights. */
export function makeWorkspace(): Workspace & { remove: () => void } {
  const flightsDir = makeFolder(tmpdir());
  const runtimeDir = makeFolder('/dev/shm');
  return {
    flightsDir,
    runtimeDir,
    remove: () => {
      removeFolder(flightsDir);
      removeFolder(runtimeDir);
    },
  };
}

export async function inWorkspace<T>(work: (workspace: Workspace) => Promise<T>): Promise<T> {
  const workspace = makeWorkspace();
  try {
    return await work(workspace);
  } finally {
    workspace.remove();
  }
}
