import { closeSync, readSync } from 'node:fs';
import { Socket } from 'node:net';
import { ReadStream } from 'node:tty';
import { attempt } from '@flight-companion/runtime';
import { makePipe, makeTerminal, type Ends } from './linux.js';

const CHUNK_BYTES = 65_536;
/** More than the largest pipe holds. A process that cannot be ended may write on for ever. */
const MAX_LAST_CHUNKS = 1024;

/** One output stream of a worker: a pipe or a terminal. */
export class OutputChannel {
  onData: (chunk: Buffer) => void = () => undefined;
  readonly #ends: Ends;
  readonly #reader: Socket;

  constructor(isTerminal: boolean) {
    this.#ends = isTerminal ? makeTerminal() : makePipe();
    const fd = this.#ends.readerFd;
    this.#reader = isTerminal ? new ReadStream(fd) : new Socket({ fd, writable: false });
    this.#reader.on('error', () => undefined).on('data', (chunk: Buffer) => this.onData(chunk));
  }

  /** It stays open here until `close`, because Node drops what a terminal still holds when it hangs up. */
  get writerFd(): number {
    return this.#ends.writerFd;
  }

  /** While it is unread, the worker's own writes block, which is backpressure that no program can ignore. */
  setReading(isReading: boolean): void {
    if (isReading) this.#reader.resume();
    else this.#reader.pause();
  }

  /** Delivers all that is left, at once. */
  close(): void {
    closeSync(this.#ends.writerFd);
    // Each read of what Node has buffered emits it.
    while (this.#reader.readableLength > 0 && this.#reader.read() !== null);
    for (let left = MAX_LAST_CHUNKS; left > 0 && !this.#reader.destroyed; left--) {
      const chunk = this.#readNow();
      if (chunk.length === 0) break;
      this.onData(chunk);
    }
    this.#reader.destroy();
  }

  #readNow(): Buffer {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    // It throws EAGAIN, or the EIO with which a terminal ends.
    return chunk.subarray(0, attempt(() => readSync(this.#ends.readerFd, chunk)) ?? 0);
  }
}
