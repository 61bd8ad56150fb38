import fs from 'node:fs';
import { failureOf, type FileResult } from './files.js';

const SYSFS = 0x62656572;
const FUSE = 0x65735546;
/** A sensor's value fits. */
const SHORT_BYTES = 128;
const MAX_BYTES = 64 * 1024;

/**
 * A file that is read again and again on a thread of the pool, with one read outstanding at most.
 * It uses callbacks, since at once a second the promises would cost more than the reads.
 */
export class PolledFile {
  isPending = false;
  readonly #path: string;
  #buffer = Buffer.allocUnsafeSlow(SHORT_BYTES);
  #result: FileResult | undefined;
  #onDone: (() => void) | undefined;
  #type: number | undefined;
  #fd: number | undefined;
  #isClosed = false;

  constructor(path: string) {
    this.#path = path;
  }

  /** What the last read has found, once. */
  take(): FileResult | undefined {
    const result = this.#result;
    this.#result = undefined;
    return result;
  }

  start(onDone: () => void): void {
    this.isPending = true;
    this.#onDone = onDone;
    if (this.#fd !== undefined) return this.#read(this.#fd);
    if (this.#type === undefined || this.#type === FUSE) return this.#openInPool();
    try {
      // In a tree that stands in for the kernel's, a file can be replaced. Opening it there waits for no driver.
      this.#read(fs.openSync(this.#path, fs.constants.O_NONBLOCK));
    } catch (error) {
      this.#finish(failureOf(error));
    }
  }

  close(): void {
    this.#isClosed = true;
    if (!this.isPending) this.#release();
  }

  #openInPool(): void {
    fs.statfs(this.#path, (missing, found) => {
      if (missing) return this.#finish(failureOf(missing));
      this.#type = found.type;
      fs.open(this.#path, 'r', (error, fd) => (error ? this.#finish(failureOf(error)) : this.#read(fd)));
    });
  }

  #read(fd: number): void {
    this.#fd = fd;
    fs.read(fd, this.#buffer, 0, this.#buffer.length, 0, (error, count) => {
      if (error) return this.#finish(failureOf(error));
      if (count < this.#buffer.length || count === MAX_BYTES)
        return this.#finish(this.#buffer.toString('latin1', 0, count));
      this.#buffer = Buffer.allocUnsafeSlow(count * 2);
      this.#read(fd);
    });
  }

  #finish(result: FileResult): void {
    if (this.#isClosed || this.#type !== SYSFS || typeof result !== 'string') this.#release();
    this.#result = result;
    this.isPending = false;
    this.#onDone?.();
  }

  #release(): void {
    if (this.#fd !== undefined && this.#type === FUSE) fs.close(this.#fd, () => undefined);
    else if (this.#fd !== undefined) fs.closeSync(this.#fd);
    this.#fd = undefined;
  }
}
