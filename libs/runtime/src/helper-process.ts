import { spawn, type ChildProcess, type Serializable } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { Backoff, type BackoffRules } from './backoff.js';
import { withTimeout } from './with-timeout.js';

const MAX_LINE_LENGTH = 1024 * 1024;
const STDERR_TAIL_LENGTH = 2000;
/** V8 prints pages of these after the one line that says why it aborts. */
const NATIVE_FRAMES = /^ *\d+: 0x.*\n/gm;
/** After SIGKILL. A process that is stuck in the kernel outlives it, and is left behind. */
const REAP_MS = 200;

export interface HelperFault {
  /** Such as "it exited with code 1". */
  readonly how: string;
  readonly stderrTail: string;
  /** Both of the above. */
  readonly message: string;
  /** Undefined when it is not restarted. */
  readonly restartInMs: number | undefined;
}

export interface HelperOptions<Event> {
  readonly command: readonly string[];
  readonly cwd?: string;
  /** Added to this process's. `NODE_EXTRA_CA_CERTS` is not inherited, since it doubles Node's start time. */
  readonly env?: NodeJS.ProcessEnv;
  /** A descriptor of this process, which a helper without `onMessage` has as its descriptor 3. */
  readonly sharedFd?: number | undefined;
  /** With it, the helper gets an IPC channel, for `send`. */
  readonly onMessage?: (event: Event) => void;
  /** With it, the helper gets a standard input, for `writeLine`, and its standard output is read. */
  readonly onLine?: (line: string) => void;
  /** It has ended, or could not be started. Never called from the constructor, or after `stop` or `release`. */
  readonly onFault: (fault: HelperFault) => void;
  /** With it, the helper is restarted after every fault. */
  readonly restart?: BackoffRules;
  readonly onRestart?: () => void;
}

/** Runs a script of ours. A small young generation saves up to 30 MB under load. */
export function nodeCommand(script: URL, semiSpaceMb: number, ...args: readonly string[]): string[] {
  return [
    process.execPath,
    '--expose-gc',
    `--max-semi-space-size=${semiSpaceMb}`,
    fileURLToPath(script),
    ...args,
  ];
}

/** For a script that does little. It gains nothing from V8's background threads, which take memory. */
export function leanNodeCommand(script: URL, ...args: readonly string[]): string[] {
  return nodeCommand(script, 1, ...args).toSpliced(1, 0, '--single-threaded', '--v8-pool-size=1');
}

export function signalGroup(group: number, signal: NodeJS.Signals): void {
  try {
    process.kill(-group, signal);
  } catch {
    // It has no process left, or only another user's.
  }
}

/**
 * Hosts a process that does what could hang in the kernel. It has its own process group, so that Ctrl-C reaches
 * it only through the shutdown order. Its channel closes when this process dies, which is its signal to go.
 */
export class HelperProcess<Order extends Serializable = never, Event = never> {
  readonly #options: HelperOptions<Event>;
  readonly #backoff: Backoff | undefined;
  /** The process that is listened to. */
  #child: ChildProcess | undefined;
  #latest: ChildProcess | undefined;
  #startedMs = 0;
  #stderrTail = '';
  #timer: NodeJS.Timeout | undefined;
  #isEnding = false;

  constructor(options: HelperOptions<Event>) {
    this.#options = options;
    this.#backoff = options.restart && new Backoff(options.restart);
    this.#spawn();
  }

  /** Undefined while it is down. */
  get pid(): number | undefined {
    return this.#child?.pid;
  }

  /** After `stop`, true means that it is stuck in the kernel. */
  get isAlive(): boolean {
    return isRunning(this.#latest);
  }

  /** Returns false, and never calls `onSent`, while it is down. */
  send(order: Order, onSent: () => void = () => undefined): boolean {
    if (!isRunning(this.#child) || !this.#child.connected) return false;
    this.#child.send(order, onSent);
    return true;
  }

  writeLine(line: string): void {
    if (isRunning(this.#child)) this.#child.stdin?.write(`${line}\n`);
  }

  /** Kills it as faulty. That is reported, and it is restarted, as if it had died. */
  fail(how: string): void {
    if (this.#isEnding) return;
    void this.#kill();
    const stderrTail = this.#stderrTail.trim();
    const restartInMs = this.#backoff?.next(performance.now() - this.#startedMs);
    const restart = () => this.#spawn() && this.#options.onRestart?.();
    clearTimeout(this.#timer);
    if (restartInMs !== undefined) this.#timer = setTimeout(restart, restartInMs);
    this.#options.onFault({
      how,
      stderrTail,
      message: stderrTail ? `${how}: ${stderrTail}` : how,
      restartInMs,
    });
  }

  /** Waits up to `graceMs` for it to exit, and then kills its group, which takes at most 200 ms more. */
  async stop(graceMs = 0): Promise<void> {
    this.#end();
    if (graceMs > 0) await exitOf(this.#child, graceMs);
    await this.#kill();
  }

  /** Closes its channel, waits up to `waitMs` for it to exit, and leaves it to finish alone. */
  release(waitMs = 0): Promise<void> {
    this.#end();
    return this.#detach(waitMs);
  }

  #end(): void {
    this.#isEnding = true;
    clearTimeout(this.#timer);
  }

  #kill(): Promise<void> {
    // The whole group, because an interpreter may be a wrapper script.
    if (isRunning(this.#child)) signalGroup(this.#child.pid, 'SIGKILL');
    return this.#detach(REAP_MS);
  }

  async #detach(waitMs: number): Promise<void> {
    const child = this.#child;
    this.#child = undefined;
    if (child?.connected) child.disconnect();
    child?.stdin?.end();
    if (waitMs > 0) await exitOf(child, waitMs);
    child?.stdout?.destroy();
    child?.stderr?.destroy();
    child?.unref();
  }

  /** Returns whether there is a process. */
  #spawn(): boolean {
    const { command, cwd, env, sharedFd, onLine, onMessage } = this.#options;
    const [program = '', ...args] = command;
    const lines = onLine ? 'pipe' : 'ignore';
    const notStarted = (error: unknown) => this.fail(`it could not be started: ${(error as Error).message}`);
    this.#startedMs = performance.now();
    this.#stderrTail = '';
    try {
      const child = spawn(program, args, {
        detached: true,
        cwd,
        env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...env },
        stdio: [lines, lines, 'pipe', onMessage ? 'ipc' : (sharedFd ?? 'ignore')],
        serialization: 'advanced',
      });
      child.on('error', (error) => child.pid === undefined && notStarted(error));
      if (child.pid !== undefined) {
        this.#latest = child;
        this.#child = child;
        this.#listenTo(child);
      }
    } catch (error) {
      // Node emits some errors, such as EMFILE, and throws others, such as ENOMEM.
      this.#timer = setTimeout(notStarted, 0, error);
    }
    return this.#child !== undefined;
  }

  #listenTo(child: ChildProcess): void {
    const { onLine, onMessage } = this.#options;
    const isCurrent = () => this.#child === child;
    let pending = '';
    child.stdin?.on('error', () => undefined);
    child.stdout?.setEncoding('utf8').on('data', (text: string) => {
      const lines = (pending + text).split('\n');
      pending = lines.pop() ?? '';
      for (const line of lines) if (isCurrent()) onLine?.(line);
      if (isCurrent() && pending.length > MAX_LINE_LENGTH) this.fail('it printed a line of over 1 MiB');
    });
    child.stderr?.setEncoding('utf8').on('data', (text: string) => {
      if (isCurrent())
        this.#stderrTail = (this.#stderrTail + text).replace(NATIVE_FRAMES, '').slice(-STDERR_TAIL_LENGTH);
    });
    // The helper is its host's own script, so its messages have the shapes that it declares.
    child.on('message', (event) => isCurrent() && onMessage?.(event as Event));
    child.on('close', (code, signal) => {
      if (isCurrent()) this.fail(signal ? `it was ended by ${signal}` : `it exited with code ${code ?? 0}`);
    });
  }
}

const isRunning = (child: ChildProcess | undefined): child is ChildProcess & { pid: number } =>
  child?.pid !== undefined && child.exitCode === null && child.signalCode === null;

async function exitOf(child: ChildProcess | undefined, timeoutMs: number): Promise<void> {
  if (isRunning(child))
    await withTimeout(timeoutMs, new Promise((done) => child.once('exit', done)), () => undefined);
}
