import fs from 'node:fs';
import { called, failureOf, nowMs } from '../files/files.js';
import { parseRecord, type LogRecord } from './record.js';

/** With a smaller buffer, the kernel refuses a long record and loses it. */
const MAX_RECORD_BYTES = 8192;
/** A read that has waited this long has reached the end of the log. */
const AT_END_MS = 250;
/** In a flood, no read ever waits. */
const MAX_BACKLOG_MS = 10_000;

export interface LogReaderOptions {
  readonly path: string;
  /** Takes the place of opening `path`. */
  readonly fd: number | undefined;
  /** The last record that an earlier reader has had. All that follow it are new. */
  readonly afterSequence: number | undefined;
  /** Without that: whether a record that was in the log already counts as new. */
  readonly isRecent: (record: LogRecord) => boolean;
  readonly onOld: (record: LogRecord) => void;
  readonly onCaughtUp: () => void;
  readonly onNew: (record: LogRecord) => void;
  /** The kernel has overwritten that many records before they were read. */
  readonly onLost: (count: number) => void;
}

/**
 * Follows /dev/kmsg, or a file that stands in for it. A read waits on a thread of the pool, so nothing polls.
 * The kernel's clock can drift from ours, so it judges only the records that were there at the start.
 */
export class LogReader {
  /** Why it cannot be read. Undefined while it is open, and before the first attempt has ended. */
  error: string | undefined;
  isOpen = false;
  isDevice = false;
  readonly #options: LogReaderOptions;
  #sequence: number | undefined;
  #isFollowing = false;
  #isCaughtUp = false;
  #wake: (() => void) | undefined;

  constructor(options: LogReaderOptions) {
    this.#options = options;
    this.#sequence = options.afterSequence;
  }

  /** Where a later reader goes on. Undefined among the old records, of which it would take the rest for new. */
  get sequence(): number | undefined {
    return this.#isCaughtUp || this.#options.afterSequence !== undefined ? this.#sequence : undefined;
  }

  /** Resolves when it is open, or has failed to. It does nothing while it is open. */
  async open(): Promise<void> {
    if (this.#isFollowing) return;
    this.#isFollowing = true;
    const { path } = this.#options;
    try {
      const fd = this.#options.fd ?? (await called<number>((back) => fs.open(path, 'r', back)));
      const stats = await called<fs.Stats>((back) => fs.fstat(fd, back));
      if (stats.isDirectory()) {
        fs.closeSync(fd);
        throw Object.assign(new Error('it is a folder'), { code: 'EISDIR' });
      }
      this.isOpen = true;
      this.isDevice = stats.isCharacterDevice();
      this.error = undefined;
      if (stats.isFile()) this.#watch(path);
      this.#follow(fd).catch((error: unknown) => {
        this.isOpen = false;
        this.error = failureOf(error).error;
      });
    } catch (error) {
      this.#isFollowing = false;
      this.error = failureOf(error).error;
    }
  }

  /** Looks at a plain file again, which has an end. */
  wake(): void {
    this.#wake?.();
  }

  #watch(path: string): void {
    try {
      fs.watch(path, () => this.wake()).on('error', () => undefined);
    } catch {
      // It is still read once a second.
    }
  }

  async #follow(fd: number): Promise<void> {
    const buffer = Buffer.allocUnsafeSlow(MAX_RECORD_BYTES);
    const idle = setTimeout(
      () => setImmediate(() => nowMs() - readAtMs >= AT_END_MS - 5 && this.#catchUp()),
      AT_END_MS,
    );
    const openedAtMs = nowMs();
    let partial = '';
    let readAtMs = openedAtMs;
    for (;;) {
      const woken = new Promise<void>((done) => {
        this.#wake = done;
      });
      const count = await called<number>((back) => fs.read(fd, buffer, 0, buffer.length, null, back)).catch(
        (error: unknown) => {
          // EPIPE is an overrun. The next read gives the oldest record left, and its sequence number tells the loss.
          const code = failureOf(error).error;
          if (code === 'EPIPE') return undefined;
          if (code === 'EAGAIN') return 0;
          throw error;
        },
      );
      readAtMs = nowMs();
      if (readAtMs - openedAtMs > MAX_BACKLOG_MS) this.#catchUp();
      if (!this.#isCaughtUp) idle.refresh();
      const lines = (partial + buffer.toString('latin1', 0, count ?? 0)).split('\n');
      partial = (lines.pop() ?? '').slice(0, MAX_RECORD_BYTES);
      for (const line of lines) this.#take(parseRecord(line));
      if (count !== 0) continue;
      this.#catchUp();
      await woken;
    }
  }

  #take(record: LogRecord | undefined): void {
    if (!record) return;
    const { afterSequence, isRecent, onOld, onNew, onLost } = this.#options;
    const missed = record.sequence - (this.#sequence ?? Infinity) - 1;
    const isKnown = record.sequence <= (afterSequence ?? -1);
    if (!this.#isCaughtUp && isKnown) return;
    this.#sequence = record.sequence;
    if (!this.#isCaughtUp && afterSequence === undefined)
      return isRecent(record) ? onNew(record) : onOld(record);
    if (missed > 0) onLost(missed);
    onNew(record);
  }

  #catchUp(): void {
    if (!this.#isCaughtUp) this.#options.onCaughtUp();
    this.#isCaughtUp = true;
  }
}
