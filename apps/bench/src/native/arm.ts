import { spawn, type ChildProcessByStdio } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import type { Program } from './build.js';

export const BATCH_CALLS = 100;

/** A program that takes the orders in native/arm.hpp. It ends when its input does. */
export class Arm {
  readonly #child: ChildProcessByStdio<Writable, Readable, null>;
  readonly #lines: AsyncIterator<string, undefined>;
  readonly #exited: Promise<unknown[]>;

  constructor({ command: [file, ...args], env, ...options }: Program) {
    this.#child = spawn(file, args, {
      ...options,
      env: { ...process.env, ...env },
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    this.#child.stdin.on('error', () => undefined);
    this.#lines = createInterface({ input: this.#child.stdout })[Symbol.asyncIterator]();
    this.#exited = once(this.#child, 'exit');
  }

  /** The mean nanoseconds a call in each batch. */
  async time(call: string, batches: number): Promise<number[]> {
    this.#child.stdin.write(`${call} ${batches}\n`);
    const { value } = await this.#lines.next();
    if (value === undefined) throw new Error(`${this.#child.spawnfile} ended early`);
    return value.trim().split(' ').map(Number);
  }

  async killAfter(calls: number): Promise<void> {
    this.#child.stdin.end(`kill ${calls}\n`);
    await this.#exited;
  }

  /** Whether it ended well. */
  async close(): Promise<boolean> {
    this.#child.stdin.end();
    return (await this.#exited)[0] === 0;
  }
}
