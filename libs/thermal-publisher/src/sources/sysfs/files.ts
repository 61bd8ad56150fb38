import { errorMessage } from '@flight-companion/contracts';
import { AnsweringProcess } from '../answering-process.js';
import type { FileResult, FilesRequest } from './reader-process.js';

export type { FileResult };

/** Says that something has changed, so that its owner need not keep asking. */
export interface ChangeWatch {
  /** `onChange` will be called within 100 ms of a change to what was last read with `watch`. */
  readonly isWatching: boolean;
  onChange: (() => void) | undefined;
}

/** Paths are relative to the sysfs root. One file's failure is its own result, never a rejection. */
export interface SysfsFiles {
  readonly watch?: ChangeWatch;
  read(paths: readonly string[], options?: { watch: boolean }): Promise<FileResult[]>;
  /** Each folder's names. One that cannot be listed has none. */
  list(dirs: readonly string[]): Promise<string[][]>;
  close(): Promise<void>;
}

const SCRIPT = new URL(import.meta.resolve('#package/dist/sources/sysfs/reader-process.cjs'));
const START_TIMEOUT_MS = 5000;
const FAST_TIMEOUT_MS = 300;
const ISOLATED_TIMEOUT_MS = 3000;
const RESTART_GAP_MS = 1000;
/** As many files as this can hang at once before the others are held up. */
const ISOLATED_THREADS = '64';

/** Reads through a helper process. The first read that hangs makes it change, for good, to one that isolates each file. */
export class IsolatedFiles implements SysfsFiles {
  readonly watch = { isWatching: false, onChange: undefined as ChangeWatch['onChange'] };
  readonly #root: string;
  #reader: AnsweringProcess | undefined;
  #isolatesFiles = false;
  #isClosed = false;
  #failedAtMs = -Infinity;
  #problem = 'it was closed';
  #turn: Promise<unknown> = Promise.resolve();

  constructor(root: string) {
    this.#root = root;
  }

  read(paths: readonly string[], { watch = false } = {}): Promise<FileResult[]> {
    return this.#inTurn({ op: 'read', paths, watch });
  }

  async list(dirs: readonly string[]): Promise<string[][]> {
    const results = await this.#inTurn({ op: 'list', paths: dirs });
    return results.map((result) => (typeof result === 'string' && result !== '' ? result.split('\n') : []));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#reader?.kill();
  }

  /** The poller has at most a sample and a check outstanding, so the queue is short. */
  #inTurn(request: FilesRequest): Promise<FileResult[]> {
    if (request.paths.length === 0) return Promise.resolve([]);
    const result = this.#turn.then(() => this.#ask(request));
    this.#turn = result.catch(() => undefined);
    return result;
  }

  async #ask(request: FilesRequest): Promise<FileResult[]> {
    const question = JSON.stringify(request);
    const mayRestart = performance.now() - this.#failedAtMs >= RESTART_GAP_MS;
    for (
      let attempt = 0;
      attempt < 2 && !this.#isClosed && (mayRestart || this.#reader?.isDead === false);
      attempt++
    ) {
      try {
        const reader = this.#reader?.isDead === false ? this.#reader : await this.#start();
        // Set before the answer comes, because a notice can follow it at once.
        if (request.watch) this.watch.isWatching = !this.#isolatesFiles;
        const line = await reader.ask(question, this.#isolatesFiles ? ISOLATED_TIMEOUT_MS : FAST_TIMEOUT_MS);
        // The helper is this package's own script.
        if (line !== undefined) return JSON.parse(line) as FileResult[];
        this.#isolatesFiles = true;
        this.watch.isWatching = false;
        this.#problem = 'it does not answer';
      } catch (error) {
        this.#problem = errorMessage(error);
      }
    }
    if (mayRestart) this.#failedAtMs = performance.now();
    throw new Error(`the process that reads sysfs has failed: ${this.#problem}`);
  }

  async #start(): Promise<AnsweringProcess> {
    const args = [this.#root, this.#isolatesFiles ? 'isolated' : 'fast'];
    const env = { UV_THREADPOOL_SIZE: ISOLATED_THREADS };
    const reader = new AnsweringProcess(SCRIPT, args, env, () => {
      this.watch.isWatching = false;
      this.watch.onChange?.();
    });
    this.#reader = reader;
    if ((await reader.ask(undefined, START_TIMEOUT_MS)) === undefined) throw new Error('it did not start');
    return reader;
  }
}
