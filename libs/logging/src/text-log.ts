import type { Readable } from 'node:stream';
import type { Logger } from '@flight-companion/contracts';
import { LineSplitter } from './line-splitter.js';

const MAX_LINE_BYTES = 1024 * 1024;
/** Enough for a stack trace at once, and then for a chatty program. */
const BURST_LINES = 100;
const LINES_A_SECOND = 20;

/**
 * Logs what other code prints, such as a child process, a line at a time at INFO. After a burst of 100 lines
 * it logs 20 a second. Further lines are counted, and their number is logged.
 */
export class TextLog {
  readonly #logger: Logger;
  readonly #kind: string;
  #allowance = BURST_LINES;
  #refilledMs = performance.now();
  #suppressed = 0;
  #timer: NodeJS.Timeout | undefined;

  /** @param kind - The `kind` of each log line. That of the count has `_suppressed` added. */
  constructor(logger: Logger, kind: string) {
    this.#logger = logger;
    this.#kind = kind;
  }

  /**
   * Logs one line with the name of the stream that it came from, or only counts it if it is over the rate.
   */
  line(text: string, stream: 'stdout' | 'stderr'): void {
    const nowMs = performance.now();
    this.#allowance = Math.min(
      BURST_LINES,
      this.#allowance + ((nowMs - this.#refilledMs) / 1000) * LINES_A_SECOND,
    );
    this.#refilledMs = nowMs;
    if (this.#allowance < 1) return this.#suppress();
    this.#allowance--;
    this.#logger.info(this.#kind, text, { stream });
  }

  /** Logs each line of `source` until it ends. A line over 1 MiB is only counted. */
  follow(source: Readable, stream: 'stdout' | 'stderr'): void {
    const splitter = new LineSplitter(MAX_LINE_BYTES, {
      onLine: (line) => this.line(line, stream),
      onTooLong: () => this.#suppress(),
    });
    source.on('data', (chunk: Buffer) => splitter.push(chunk)).on('end', () => splitter.end());
  }

  /** Logs now how many lines were left out, which otherwise happens within a second. Call it at shutdown. */
  flush(): void {
    clearTimeout(this.#timer);
    const count = this.#suppressed;
    this.#timer = undefined;
    this.#suppressed = 0;
    if (count > 0)
      this.#logger.info(`${this.#kind}_suppressed`, `${count} more lines were printed, and are not logged.`, {
        count,
      });
  }

  #suppress(): void {
    this.#suppressed++;
    this.#timer ??= setTimeout(() => this.flush(), 1000).unref();
  }
}
