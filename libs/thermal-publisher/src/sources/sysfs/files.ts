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
const FAST_TIMEOUT_MS = 300;
/** As many files as this can hang at once before the others are held up. */
const ISOLATED_THREADS = '64';

/** Reads through a helper process. The first read that hangs makes it change, for good, to one that isolates each file. */
export class IsolatedFiles implements SysfsFiles {
  readonly watch = { isWatching: false, onChange: undefined as ChangeWatch['onChange'] };
  readonly #root: string;
  /** Started by the first request. */
  #reader: AnsweringProcess | undefined;
  #isolatesFiles = false;
  #isClosed = false;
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
    await this.#reader?.close();
  }

  /** The poller has at most a sample and a check outstanding, so the queue is short. */
  #inTurn(request: FilesRequest): Promise<FileResult[]> {
    if (request.paths.length === 0) return Promise.resolve([]);
    const result = this.#turn.then(() => this.#ask(request));
    this.#turn = result.catch(() => undefined);
    return result;
  }

  async #ask(request: FilesRequest): Promise<FileResult[]> {
    try {
      // After a first fault the next process starts at once.
      const line = await this.#askOnce(request).catch(() => this.#askOnce(request));
      // The helper is this package's own script.
      return JSON.parse(line) as FileResult[];
    } catch (cause) {
      this.watch.isWatching = false;
      throw new Error(`the process that reads sysfs has failed: ${errorMessage(cause)}`, { cause });
    }
  }

  async #askOnce(request: FilesRequest): Promise<string> {
    if (this.#isClosed) throw new Error('it was closed');
    this.#reader ??= this.#start();
    // Set before the answer comes, because a notice can follow it at once.
    if (request.watch) this.watch.isWatching = !this.#isolatesFiles;
    return this.#reader.ask(JSON.stringify(request), this.#isolatesFiles ? undefined : FAST_TIMEOUT_MS);
  }

  #start(): AnsweringProcess {
    const onNotice = () => {
      this.watch.isWatching = false;
      this.watch.onChange?.();
    };
    return new AnsweringProcess('sysfs', {
      script: SCRIPT,
      args: () => [this.#root, this.#isolatesFiles ? 'isolated' : 'fast'],
      env: { UV_THREADPOOL_SIZE: ISOLATED_THREADS },
      onNotice,
      onFault: ({ missed }) => {
        this.#isolatesFiles ||= missed === 'silence';
        onNotice();
      },
    });
  }
}
