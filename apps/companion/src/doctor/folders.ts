import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { FolderFacts } from './folder-probe.js';

const PROBE = fileURLToPath(new URL('../../dist/doctor/folder-probe.js', import.meta.url));
export const PROBE_TIMEOUT_S = 8;

export interface Folder {
  readonly path: string;
  /** Null when its disk did not answer. */
  readonly facts: FolderFacts | null;
}

export function probeFolder(path: string): Promise<Folder> {
  const child = spawn(process.execPath, [PROBE, path], { stdio: ['ignore', 'pipe', 'ignore'] });
  let output = '';
  child.stdout.on('data', (text: Buffer) => (output += text.toString()));
  return new Promise((done) => {
    const timer = setTimeout(() => {
      child.kill('SIGKILL');
      child.stdout.destroy();
      child.unref();
      done({ path, facts: null });
    }, PROBE_TIMEOUT_S * 1000);
    child.on('close', (code) => {
      clearTimeout(timer);
      // The probe is this app's own script.
      done({ path, facts: code === 0 ? (JSON.parse(output) as FolderFacts) : null });
    });
  });
}
