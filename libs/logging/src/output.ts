import { write } from 'node:fs';

const MAX_QUEUED_BYTES = 1024 * 1024;
const RETRY_MS = 20;

/** Where a logger prints its lines. */
export interface LogOutput {
  /** Takes one whole line without waiting. Returns false when it had to drop the line. */
  write(line: string): boolean;
}

/**
 * Writes to a file descriptor from Node's thread pool, so that a stalled pipe, terminal or disk never holds
 * up the caller. Up to 1 MiB waits in memory; beyond that, lines are dropped.
 *
 * @example
 * ```ts
 * import { createLogger, NonBlockingOutput } from '@flight-companion/logging';
 *
 * const output = new NonBlockingOutput(process.stdout.fd);
 * createLogger({ component: 'camera', output }).error('camera.lost', 'The camera is unplugged.');
 * await output.flush(1000);
 * process.exit(1);
 * ```
 */
export class NonBlockingOutput implements LogOutput {
  readonly #fd: number;
  #queue: Buffer[] = [];
  #unwrittenBytes = 0;
  #onEmpty = new Set<() => void>();

  constructor(fd: number) {
    this.#fd = fd;
  }

  write(line: string): boolean {
    const bytes = Buffer.from(line);
    if (this.#unwrittenBytes + bytes.length > MAX_QUEUED_BYTES) return false;
    if (bytes.length === 0) return true;
    const wasIdle = this.#unwrittenBytes === 0;
    this.#unwrittenBytes += bytes.length;
    if (wasIdle) this.#send(bytes);
    else this.#queue.push(bytes);
    return true;
  }

  /** Resolves to true once everything is written, or to false after `timeoutMs`. */
  flush(timeoutMs: number): Promise<boolean> {
    if (this.#unwrittenBytes === 0) return Promise.resolve(true);
    return new Promise((resolve) => {
      const settle = () => {
        clearTimeout(timer);
        this.#onEmpty.delete(settle);
        resolve(this.#unwrittenBytes === 0);
      };
      const timer = setTimeout(settle, timeoutMs);
      this.#onEmpty.add(settle);
    });
  }

  #send(bytes: Buffer): void {
    write(this.#fd, bytes, (error, written) => {
      if (error?.code === 'EAGAIN') {
        setTimeout(() => this.#send(bytes), RETRY_MS);
        return;
      }
      // After any other error (a closed pipe, a full disk) these bytes are given up.
      const done = error ? bytes.length : written;
      this.#unwrittenBytes -= done;
      if (done < bytes.length) this.#send(bytes.subarray(done));
      else if (this.#queue.length > 0) this.#send(Buffer.concat(this.#queue.splice(0)));
      else for (const settle of this.#onEmpty) settle();
    });
  }
}
