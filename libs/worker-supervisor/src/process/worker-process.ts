import { spawn, type ChildProcess } from 'node:child_process';
import { existsSync } from 'node:fs';
import { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, errorMessage } from '@flight-companion/contracts';
import { signalGroup } from '@flight-companion/runtime';
import koffi from 'koffi';
import { askGroupToEnd, isGroupAlive } from './group.js';
import type { Guardian } from './guardian.js';

const O_CLOEXEC = 0o2000000;
const POLL_MS = 10;
/** After SIGKILL. A process that is stuck in a driver outlives it. */
const UNKILLABLE_MS = 1000;
/** A process that left the group can hold the pipe open for ever. */
const LAST_OUTPUT_MS = 500;

const libc = koffi.load(null);
const pipe2 = libc.func('int pipe2(void *, int)') as (ends: Int32Array, flags: number) => number;
const close = libc.func('int close(int)') as (fd: number) => number;

/** Node's own "pipes" are sockets, which a program cannot open as /dev/stdout. */
function makePipe(): { reader: Socket; writerFd: number } {
  const ends = new Int32Array(2);
  if (pipe2(ends, O_CLOEXEC) !== 0) throw new Error('there are too many open files');
  return {
    reader: new Socket({ fd: ends[0], writable: false }).on('error', () => undefined),
    writerFd: ends[1] ?? -1,
  };
}

export interface Launch {
  readonly command: readonly string[];
  readonly cwd: string;
  readonly env: NodeJS.ProcessEnv;
  readonly stopTimeoutMs: number;
  readonly guardian: Guardian;
}

/** One launch of a worker: a process group of its own, from the spawn until all of it is gone. */
export class WorkerProcess {
  readonly stdout: Socket;
  readonly stderr: Socket;
  readonly child: ChildProcess;
  /** The group has ended, or cannot be ended, and its output is read. Gives the failure, if it was one. */
  readonly finished: Promise<string | undefined>;
  /** The group is really gone. */
  readonly gone: Promise<void>;
  #stopTimeoutMs: number;
  #askedAtMs: number | undefined;
  #isDraining = false;
  #onAsked: () => void = () => undefined;

  constructor({ command: [program = '', ...args], cwd, env, stopTimeoutMs, guardian }: Launch) {
    const [out, err] = [makePipe(), makePipe()];
    this.stdout = out.reader;
    this.stderr = err.reader;
    this.#stopTimeoutMs = stopTimeoutMs;
    try {
      this.child = spawn(program, args, {
        cwd,
        env,
        detached: true,
        stdio: ['pipe', out.writerFd, err.writerFd],
      });
    } finally {
      close(out.writerFd);
      close(err.writerFd);
    }
    const { child } = this;
    const group = child.pid;
    if (group !== undefined) guardian.watch(group);
    child.stdin?.on('error', () => undefined);

    let failure: string | undefined = 'it cannot be killed, and may be stuck in a driver';
    const exited = new Promise<void>((done) => {
      child.on('error', (error) => done(void (failure = explainSpawn(error, program, cwd))));
      child.on('exit', (code, signal) =>
        done(
          void (failure = signal
            ? `it was ended by ${signal}`
            : code
              ? `it exited with code ${code}`
              : undefined),
        ),
      );
    });
    const asked = new Promise<void>((done) => (this.#onAsked = done));
    const ended = Promise.race([exited, asked]).then(async () => {
      if (group === undefined || (await this.#endGroup(group))) await exited;
    });
    this.finished = ended.then(() => this.#readToTheEnd()).then(() => failure);
    this.gone = ended.then(async () => {
      while (group !== undefined && isGroupAlive(group)) await sleep(1000, undefined, { ref: false });
      if (group !== undefined) guardian.forget(group);
    });
  }

  /** SIGTERM, then SIGKILL. A second call can only shorten the wait. */
  kill(stopTimeoutMs = Infinity): void {
    this.#stopTimeoutMs = Math.min(this.#stopTimeoutMs, stopTimeoutMs);
    this.#onAsked();
  }

  /** For a plain program, which cannot be asked. */
  setStopped(isStopped: boolean): void {
    if (this.child.pid !== undefined && this.#askedAtMs === undefined)
      signalGroup(this.child.pid, isStopped ? 'SIGSTOP' : 'SIGCONT');
  }

  /** With the pipe unread, the worker's own writes block, which is backpressure that no program can ignore. */
  setReading(isReading: boolean): void {
    if (isReading) this.stdout.resume();
    else if (!this.#isDraining) this.stdout.pause();
  }

  /** Children that outlive the worker get the same treatment as the worker would. */
  async #endGroup(group: number): Promise<boolean> {
    const askedAtMs = (this.#askedAtMs = performance.now());
    askGroupToEnd(group);
    while (isGroupAlive(group)) {
      const overdueMs = performance.now() - askedAtMs - this.#stopTimeoutMs;
      if (overdueMs > 0) signalGroup(group, 'SIGKILL');
      await sleep(POLL_MS);
      if (overdueMs > UNKILLABLE_MS) return !isGroupAlive(group);
    }
    return true;
  }

  async #readToTheEnd(): Promise<void> {
    const streams = [this.stdout, this.stderr];
    this.#isDraining = true;
    this.stdout.resume();
    // Counted in turns of the event loop, so that a stall of this thread cannot cut the reading short.
    for (let turn = 0; turn < LAST_OUTPUT_MS / 2 && !streams.every((stream) => stream.readableEnded); turn++)
      await sleep(2);
    for (const stream of [...streams, this.child.stdin]) stream?.destroy();
    this.child.unref();
  }
}

export function explainSpawn(error: unknown, program: string, cwd: string): string {
  if (errorCode(error) === 'ENOENT')
    return existsSync(cwd)
      ? `its program ${program} was not found, from ${cwd}`
      : `its folder ${cwd} is missing`;
  return errorCode(error) === 'EACCES'
    ? `its program ${program} is not executable`
    : `it could not be started: ${errorMessage(error)}`;
}
