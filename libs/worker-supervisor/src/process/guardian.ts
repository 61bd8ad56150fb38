import { spawn } from 'node:child_process';
import type { Writable } from 'node:stream';
import { fileURLToPath } from 'node:url';

const SCRIPT = fileURLToPath(new URL('../../dist/process/guardian-process.js', import.meta.url));
const RESTART_MS = 100;

/** Keeps the guardian process told of the workers' process groups, and replaces it if it dies. */
export class Guardian {
  readonly #groups = new Set<number>();
  #input: Writable | undefined;
  #isClosed = false;

  constructor() {
    this.#start();
  }

  watch(group: number): void {
    this.#groups.add(group);
    this.#input?.write(`+${group}\n`);
  }

  forget(group: number): void {
    this.#groups.delete(group);
    this.#input?.write(`-${group}\n`);
  }

  close(): void {
    this.#isClosed = true;
    this.#input?.end();
  }

  #start(): void {
    if (this.#isClosed) return;
    const env = { ...process.env, NODE_OPTIONS: '' };
    const child = spawn(process.execPath, ['--max-semi-space-size=1', SCRIPT], {
      detached: true,
      cwd: '/',
      env,
      stdio: ['pipe', 'ignore', 'ignore'],
    });
    this.#input = child.stdin.on('error', () => undefined);
    child
      .on('error', () => undefined)
      .on('close', () => setTimeout(() => this.#start(), RESTART_MS).unref())
      .unref();
    for (const group of this.#groups) this.watch(group);
  }
}
