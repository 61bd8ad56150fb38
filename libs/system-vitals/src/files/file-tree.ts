import fs from 'node:fs';
import { called, failureOf, waitAtMost, type FileResult } from './files.js';
import { PolledFile } from './polled-file.js';

const PROCFS = 0x9fa0;
const POLL_WAIT_MS = 200;
const LOOK_WAIT_MS = 2000;
const MAX_KEPT_OPEN = 256;
const MAX_PROC_BYTES = 256 * 1024;
const MAX_FILE_BYTES = 64 * 1024;
const HUNG = { error: 'HUNG' };

/**
 * The files below a root. One file's failure is its own result.
 * Outside procfs, each read has a thread of the pool to itself, so one that hangs costs only its own value.
 */
export class FileTree {
  /** If it is set, it collects every file that is read, without its last line break. */
  seen: Map<string, FileResult> | undefined;
  readonly #root: string;
  readonly #polled = new Map<string, PolledFile>();
  readonly #procFds = new Map<string, number>();
  /** No file is looked at again before its last read has ended, which bounds the threads that can be stuck. */
  readonly #looks = new Map<string, Promise<FileResult>>();
  #isProcfs = false;
  #buffer: Buffer | undefined;

  constructor(root: string) {
    this.#root = root;
    fs.statfs(root, (error, found) => {
      this.#isProcfs = !error && found.type === PROCFS;
    });
  }

  /** For files that are read every second. A slow one gives what its read of the second before has found. */
  async poll(paths: readonly string[]): Promise<FileResult[]> {
    if (this.#isProcfs)
      return this.#noted(
        paths,
        paths.map((path) => this.#readProc(path, true)),
      );
    const files = paths.map((path) => {
      const file = this.#polled.get(path) ?? new PolledFile(`${this.#root}/${path}`);
      this.#polled.set(path, file);
      return file;
    });
    const late = files.map((file) => file.take());
    const idle = files.filter((file) => !file.isPending);
    let left = idle.length;
    if (left > 0)
      await waitAtMost(
        POLL_WAIT_MS,
        new Promise<void>((done) =>
          idle.forEach((file) =>
            file.start(() => {
              left--;
              if (left === 0) done();
            }),
          ),
        ),
      );
    return this.#noted(
      paths,
      files.map((file, index) => file.take() ?? late[index] ?? HUNG),
    );
  }

  /** For files that are read once. */
  async read(paths: readonly string[]): Promise<FileResult[]> {
    const results = this.#isProcfs
      ? paths.map((path) => this.#readProc(path, false))
      : await this.#look(paths, readStart);
    return this.#noted(paths, results);
  }

  /** Each folder's names. One that cannot be listed has none. */
  async list(dirs: readonly string[]): Promise<string[][]> {
    const names = (dir: string) =>
      called<string[]>((back) => fs.readdir(dir, back)).then((all) => all.join('\n'));
    const results = await this.#look(dirs, names);
    return results.map((result) => (typeof result === 'string' && result !== '' ? result.split('\n') : []));
  }

  /** Closes a file that will not be polled again. */
  forget(path: string): void {
    const fd = this.#procFds.get(path);
    if (fd !== undefined) fs.closeSync(fd);
    this.#procFds.delete(path);
    this.#polled.get(path)?.close();
    this.#polled.delete(path);
  }

  #noted(paths: readonly string[], results: FileResult[]): FileResult[] {
    if (this.seen)
      results.forEach((result, index) =>
        this.seen?.set(paths[index] ?? '', typeof result === 'string' ? result.replace(/\n$/, '') : result),
      );
    return results;
  }

  /** The files that are read in procfs come from the kernel's memory, and wait for no device. */
  #readProc(path: string, isPolled: boolean): FileResult {
    this.#buffer ??= Buffer.allocUnsafeSlow(MAX_PROC_BYTES);
    const buffer = this.#buffer;
    try {
      const fd = this.#procFds.get(path) ?? fs.openSync(`${this.#root}/${path}`, 'r');
      this.#procFds.set(path, fd);
      let length = 0;
      // Some come a page at a time.
      for (let count = Infinity; count > 2048 && length < buffer.length; length += count)
        count = fs.readSync(fd, buffer, length, buffer.length - length, length);
      if (!isPolled || this.#procFds.size > MAX_KEPT_OPEN) this.forget(path);
      return buffer.toString('latin1', 0, length);
    } catch (error) {
      this.forget(path);
      return failureOf(error);
    }
  }

  async #look(paths: readonly string[], read: (path: string) => Promise<string>): Promise<FileResult[]> {
    const results: (FileResult | undefined)[] = [];
    const looks = paths.map(async (path, index) => {
      const look =
        this.#looks.get(path) ??
        read(`${this.#root}/${path}`)
          .catch(failureOf)
          .finally(() => this.#looks.delete(path));
      this.#looks.set(path, look);
      results[index] = await look;
    });
    await waitAtMost(LOOK_WAIT_MS, Promise.all(looks));
    return paths.map((_, index) => results[index] ?? HUNG);
  }
}

async function readStart(path: string): Promise<string> {
  const fd = await called<number>((back) => fs.open(path, 'r', back));
  const buffer = Buffer.allocUnsafeSlow(MAX_FILE_BYTES);
  try {
    return buffer.toString(
      'latin1',
      0,
      await called<number>((back) => fs.read(fd, buffer, 0, buffer.length, 0, back)),
    );
  } finally {
    fs.close(fd, () => undefined);
  }
}
