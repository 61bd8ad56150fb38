// Reads sysfs for the poll thread: a request and its answer are each one line of JSON.
// It is a process because a read can hang in a driver for good, and a stuck thread would keep its host from exiting.
import fs from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { withTimeout } from '@flight-companion/runtime';

export type FileResult = string | { error: string };

export interface FilesRequest {
  /** `list` answers with a folder's names, one a line. */
  readonly op: 'read' | 'list';
  readonly paths: readonly string[];
  /** Read them again ten times a second, and print the line `changed` when they first differ from this answer. */
  readonly watch?: boolean;
}

const SYSFS_MAGIC = 0x62656572;
const MAX_VALUE_BYTES = 4096;
const MAX_NAMES = 4096;
const SLOW_READ_MS = 150;
const EMPTY_RETRIES = 5;
const WATCH_PERIOD_MS = 100;

const [, , root = '/sys', mode] = process.argv;
const failure = (error: unknown): FileResult => ({ error: (error as NodeJS.ErrnoException).code ?? 'EIO' });
const answer = (results: FileResult[]) => fs.writeFileSync(1, `${JSON.stringify(results)}\n`);
const joinNames = (names: string[]) => names.slice(0, MAX_NAMES).join('\n');

/** One read after another, with the files kept open. The parent replaces this process if it stops answering. */
function serveFast(): void {
  const buffer = Buffer.alloc(65_536);
  const open = new Map<string, number>();
  const pause = new Int32Array(new SharedArrayBuffer(4));
  const read = (path: string): string => {
    const fd = open.get(path) ?? fs.openSync(`${root}/${path}`, 'r');
    open.delete(path);
    try {
      let count = fs.readSync(fd, buffer, 0, MAX_VALUE_BYTES, 0);
      // In a simulated tree, a file is empty for a moment while it is rewritten.
      for (let tries = 0; count === 0 && tries < EMPTY_RETRIES; tries++) {
        Atomics.wait(pause, 0, 0, 2);
        count = fs.readSync(fd, buffer, 0, MAX_VALUE_BYTES, 0);
      }
      if (keepsOpen) open.set(path, fd);
      return buffer.toString('latin1', 0, count).trim();
    } finally {
      if (!open.has(path)) fs.closeSync(fd);
    }
  };
  answer([]);
  // An ordinary file can be replaced, and its old descriptor would then repeat an old value for ever.
  const keepsOpen = fs.existsSync(root) && fs.statfsSync(root).type === SYSFS_MAGIC;
  const attempt = (op: FilesRequest['op'], path: string) => {
    try {
      return op === 'read' ? read(path) : joinNames(fs.readdirSync(`${root}/${path}`));
    } catch (error) {
      return failure(error);
    }
  };
  const plain = (result: FileResult | undefined) =>
    typeof result === 'object' ? `\0${result.error}` : result;
  let watched: { paths: readonly string[]; results: FileResult[] } | undefined;
  setInterval(() => {
    if (
      !watched?.paths.some((path, index) => plain(attempt('read', path)) !== plain(watched?.results[index]))
    )
      return;
    watched = undefined;
    fs.writeFileSync(1, 'changed\n');
  }, WATCH_PERIOD_MS).unref();

  const input = Buffer.alloc(65_536);
  let text = '';
  const callback = (count: number) => {
    text += input.toString('utf8', 0, count);
    if (!text.endsWith('\n')) return true;
    const { op, paths, watch } = JSON.parse(text) as FilesRequest;
    text = '';
    const results = paths.map((path) => attempt(op, path));
    if (watch) watched = { paths, results };
    answer(results);
    return true;
  };
  new Socket({
    fd: 0,
    writable: false,
    onread: { buffer: input, callback },
  } as SocketConstructorOpts).resume();
}

/** Each read on a pool thread of its own, so that one that hangs costs only its own value until it returns. */
async function serveIsolated(): Promise<void> {
  const outstanding = new Set<string>();
  const read = async (path: string): Promise<string> => {
    const file = await fs.promises.open(`${root}/${path}`, 'r');
    try {
      for (let tries = 0; ; tries++) {
        const { buffer, bytesRead } = await file.read(Buffer.alloc(MAX_VALUE_BYTES), 0, MAX_VALUE_BYTES, 0);
        if (bytesRead > 0 || tries === EMPTY_RETRIES) return buffer.toString('latin1', 0, bytesRead).trim();
        await new Promise((done) => setTimeout(done, 2));
      }
    } finally {
      await file.close();
    }
  };
  const { createInterface } = await import('node:readline');
  answer([]);
  for await (const line of createInterface({ input: process.stdin })) {
    const { op, paths } = JSON.parse(line) as FilesRequest;
    const results = new Map<string, FileResult>();
    const started = [...new Set(paths)].filter((path) => !outstanding.has(path));
    const reads = started.map(async (path) => {
      outstanding.add(path);
      results.set(
        path,
        await (op === 'read' ? read(path) : fs.promises.readdir(`${root}/${path}`).then(joinNames)).catch(
          failure,
        ),
      );
      outstanding.delete(path);
    });
    await withTimeout(SLOW_READ_MS, Promise.all(reads), () => undefined);
    answer(paths.map((path) => results.get(path) ?? { error: 'HUNG' }));
  }
  // An ordinary exit would wait for the pool's stuck threads.
  process.kill(process.pid, 'SIGKILL');
}

if (mode === 'isolated') void serveIsolated();
else serveFast();
