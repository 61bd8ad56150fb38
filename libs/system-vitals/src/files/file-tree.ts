import { called, failureOf, fs, waitAtMost, type FileResult } from './files.js';

const [PROCFS, SYSFS, TMPFS] = [0x9fa0, 0x62656572, 0x01021994];
const POLL_WAIT_MS = 200;
const LOOK_WAIT_MS = 2000;
const MAX_KEPT_OPEN = 256;
const MAX_PROC_BYTES = 256 * 1024;
/** A sensor's value fits. Anything longer is read again, into `MAX_FILE_BYTES`. */
const SHORT_BYTES = 128;
const MAX_FILE_BYTES = 64 * 1024;
const HUNG = { error: 'HUNG' };

/**
 * The files below a root. One file's failure is its own result.
 * Outside procfs, each read has a thread of the pool to itself, so one that hangs costs only its own value.
 */
export class FileTree {
  readonly root: string;
  /** If it is set, it collects every file that is read. */
  seen: Map<string, FileResult> | undefined;
  readonly #open = new Map<string, number>();
  /** No file is read again before its last read has ended, which bounds the threads that can be stuck. */
  readonly #pending = new Set<string>();
  readonly #late = new Map<string, FileResult>();
  #type: number | undefined;
  #buffer: Buffer | undefined;

  constructor(root: string) {
    this.root = root;
    fs.statfs(root, (error, found) => (this.#type = error ? undefined : found.type));
  }

  /** For files that are read every second. A slow one gives what its read of the second before has found. */
  poll(paths: readonly string[]): Promise<FileResult[]> {
    return this.#read(paths, true);
  }

  /** For files that are read once. */
  read(paths: readonly string[]): Promise<FileResult[]> {
    return this.#read(paths, false);
  }

  /** Each folder's names. One that cannot be listed has none. */
  async list(dirs: readonly string[]): Promise<string[][]> {
    const names = (dir: string) =>
      called<string[]>((back) => fs.readdir(`${this.root}/${dir}`, back)).then((all) => all.join('\n'));
    const results = await this.#inPool(dirs, names, false);
    return results.map((result) => (typeof result === 'string' && result !== '' ? result.split('\n') : []));
  }

  /** Closes a polled file that will not be polled again. */
  forget(path: string): void {
    const fd = this.#open.get(path);
    this.#open.delete(path);
    this.#late.delete(path);
    if (fd !== undefined) fs.closeSync(fd);
  }

  async #read(paths: readonly string[], isPolled: boolean): Promise<FileResult[]> {
    const results =
      this.#type === PROCFS
        ? paths.map((path) => this.#readNow(path, isPolled))
        : await this.#inPool(paths, (path) => this.#readInPool(path, isPolled), isPolled);
    for (const [index, result] of this.seen ? results.entries() : [])
      this.seen?.set(paths[index] ?? '', result);
    return results;
  }

  /** The files that are read in procfs come from the kernel's memory, and wait for no device. */
  #readNow(path: string, isPolled: boolean): FileResult {
    const buffer = (this.#buffer ??= Buffer.allocUnsafeSlow(MAX_PROC_BYTES));
    try {
      const fd = this.#open.get(path) ?? fs.openSync(`${this.root}/${path}`, 'r');
      this.#open.set(path, fd);
      let length = 0;
      // Some come a page at a time.
      for (let count = Infinity; count > 2048 && length < buffer.length; length += count)
        count = fs.readSync(fd, buffer, length, buffer.length - length, length);
      if (!isPolled || this.#open.size > MAX_KEPT_OPEN) this.forget(path);
      return buffer.toString('latin1', 0, length);
    } catch (error) {
      this.forget(path);
      return failureOf(error);
    }
  }

  async #readInPool(path: string, isPolled: boolean): Promise<string> {
    const kept = this.#open.get(path);
    this.#open.delete(path);
    // In a simulated tree, a file is replaced.
    const isReplaced = kept !== undefined && this.#type === TMPFS && fs.fstatSync(kept).nlink === 0;
    if (isReplaced) fs.closeSync(kept);
    const fd =
      kept === undefined || isReplaced
        ? await called<number>((back) => fs.open(`${this.root}/${path}`, 'r', back))
        : kept;
    try {
      const text = await readStart(fd, SHORT_BYTES);
      const whole = text.length < SHORT_BYTES ? text : await readStart(fd, MAX_FILE_BYTES);
      const mayKeep = (this.#type === SYSFS || this.#type === TMPFS) && this.#open.size < MAX_KEPT_OPEN;
      if (isPolled && mayKeep) this.#open.set(path, fd);
      return whole;
    } finally {
      if (!this.#open.has(path)) fs.close(fd, () => undefined);
    }
  }

  async #inPool(
    paths: readonly string[],
    read: (path: string) => Promise<string>,
    isPolled: boolean,
  ): Promise<FileResult[]> {
    const results = new Map<string, FileResult>();
    const awaited: Promise<void>[] = [];
    const turn = { isOver: false };
    for (const path of paths) {
      const late = this.#late.get(path);
      if (late !== undefined) results.set(path, late);
      this.#late.delete(path);
      if (this.#pending.has(path)) continue;
      this.#pending.add(path);
      const take = (result: FileResult) => {
        this.#pending.delete(path);
        if (!turn.isOver) results.set(path, result);
        else if (isPolled) this.#late.set(path, result);
      };
      awaited.push(read(path).then(take, (error: unknown) => take(failureOf(error))));
    }
    if (awaited.length > 0) await waitAtMost(isPolled ? POLL_WAIT_MS : LOOK_WAIT_MS, Promise.all(awaited));
    turn.isOver = true;
    return paths.map((path) => results.get(path) ?? HUNG);
  }
}

async function readStart(fd: number, length: number): Promise<string> {
  const buffer = Buffer.allocUnsafe(length);
  return buffer.toString(
    'latin1',
    0,
    await called<number>((back) => fs.read(fd, buffer, 0, length, 0, back)),
  );
}
