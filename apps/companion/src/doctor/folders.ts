import { nodeCommand, ProcessHost, withTimeout } from '@flight-companion/runtime';
import type { FolderFacts } from './folder-probe.js';

const PROBE = new URL(import.meta.resolve('#package/dist/doctor/folder-probe.js'));
export const PROBE_TIMEOUT_S = 8;

export interface Folder {
  readonly path: string;
  /** Null when its disk did not answer. */
  readonly facts: FolderFacts | null;
}

export async function probeFolder(path: string): Promise<Folder> {
  let answer: (facts: FolderFacts | null) => void;
  const answered = new Promise<FolderFacts | null>((done) => {
    answer = done;
  });
  const probe = new ProcessHost({
    command: nodeCommand(PROBE, 1, path),
    // The probe is this app's own script.
    onLine: (line) => answer(JSON.parse(line) as FolderFacts),
    watch: { fail: () => answer(null) },
  });
  const facts = await withTimeout(PROBE_TIMEOUT_S * 1000, answered, () => null);
  await probe.stop();
  return { path, facts };
}
