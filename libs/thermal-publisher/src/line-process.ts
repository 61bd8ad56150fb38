import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { once } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';

const MAX_LINE_LENGTH = 1024 * 1024;
const REAP_MS = 200;

export interface LineHandlers {
  readonly onLine: (line: string) => void;
  /** Called once, unless `kill` came first. */
  readonly onExit: (reason: string) => void;
}

/**
 * A helper process that speaks in lines. Its standard input closes when this process dies, which is its
 * signal to go. It has its own process group, so that Ctrl-C reaches it only through the shutdown order.
 */
export class LineProcess {
  readonly #child: ChildProcessWithoutNullStreams;
  #isKilled = false;

  constructor(command: string, args: readonly string[], handlers: LineHandlers, env: NodeJS.ProcessEnv = {}) {
    // No helper uses TLS, and loading extra certificates would double the time that Node takes to start.
    const child = (this.#child = spawn(command, args, {
      detached: true,
      env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...env },
    }));
    let pending = '';
    let lastWords = '';
    const onExit = (reason: string) => {
      if (this.#isKilled) return;
      void this.kill();
      handlers.onExit(lastWords.trim() ? `${reason}: ${lastWords.trim().split('\n').at(-1) ?? ''}` : reason);
    };
    child.on('error', (error) => onExit(error.message));
    // Out of file descriptors, the child has no streams, and its error follows.
    if (child.pid === undefined) return;
    child.stdin.on('error', () => undefined);
    child.stderr
      .setEncoding('utf8')
      .on('data', (text: string) => (lastWords = (lastWords + text).slice(-1000)));
    child.stdout.setEncoding('utf8').on('data', (text: string) => {
      const lines = (pending + text).split('\n');
      pending = lines.pop() ?? '';
      for (const line of lines) if (!this.#isKilled) handlers.onLine(line);
      if (pending.length > MAX_LINE_LENGTH) onExit('it printed a line of over 1 MiB');
    });
    child.on('close', (code, signal) =>
      onExit(signal ? `it was ended by ${signal}` : `it exited with code ${code ?? 0}`),
    );
  }

  /** After `kill`, true means that it is stuck in the kernel. */
  get isAlive(): boolean {
    return this.#child.pid !== undefined && this.#child.exitCode === null && this.#child.signalCode === null;
  }

  send(line: string): void {
    if (this.#child.pid !== undefined) this.#child.stdin.write(`${line}\n`);
  }

  /** Waits only briefly: a process that is stuck in a driver survives SIGKILL. */
  async kill(): Promise<void> {
    if (this.#isKilled) return;
    this.#isKilled = true;
    const child = this.#child;
    if (child.pid !== undefined && this.isAlive) {
      try {
        // The whole group, because an interpreter may be a wrapper script.
        process.kill(-child.pid, 'SIGKILL');
      } catch {
        // It has just exited.
      }
      await Promise.race([
        once(child, 'exit').catch(() => undefined),
        sleep(REAP_MS, undefined, { ref: false }),
      ]);
    }
    for (const stream of [child.stdin, child.stdout, child.stderr] as (Readable | Writable | undefined)[])
      stream?.destroy();
    child.unref();
  }
}

/** A helper process that answers each line with one line, and begins with a greeting. One question at a time. */
export class AnsweringProcess {
  isDead = false;
  readonly #process: LineProcess;
  #waiting: { done: (line: string) => void; fail: (error: Error) => void } | undefined;

  /** `onNotice` is called for the line `changed`, which answers no question, and when the process dies. */
  constructor(command: string, args: readonly string[], env?: NodeJS.ProcessEnv, onNotice?: () => void) {
    const handlers: LineHandlers = {
      onLine: (line) => (line === 'changed' ? onNotice?.() : this.#waiting?.done(line)),
      onExit: (reason) => {
        this.isDead = true;
        onNotice?.();
        this.#waiting?.fail(new Error(reason));
      },
    };
    this.#process = new LineProcess(command, args, handlers, env);
  }

  get isAlive(): boolean {
    return this.#process.isAlive;
  }

  /** With no question, waits for the greeting. Returns undefined, having killed the process, if it is late. */
  async ask(question: string | undefined, timeoutMs: number): Promise<string | undefined> {
    if (this.isDead) throw new Error('it has exited');
    let timer: NodeJS.Timeout | undefined;
    try {
      const line = await new Promise<string | undefined>((done, fail) => {
        this.#waiting = { done, fail };
        // If this thread was the one that stalled, the answer is in the pipe, and is read before an immediate runs.
        timer = setTimeout(() => setImmediate(done, undefined), timeoutMs);
        if (question !== undefined) this.#process.send(question);
      });
      if (line === undefined) void this.kill();
      return line;
    } finally {
      clearTimeout(timer);
      this.#waiting = undefined;
    }
  }

  kill(): Promise<void> {
    this.isDead = true;
    this.#waiting?.fail(new Error('it was closed'));
    return this.#process.kill();
  }
}
