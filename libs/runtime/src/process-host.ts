import { spawn, type ChildProcess, type Serializable } from 'node:child_process';
import { isWaitingInKernel } from './kernel-wait.js';
import type { Launch, Watch } from './supervisor.js';
import type { TextOutput } from './thread-host.js';
import { withTimeout } from './with-timeout.js';

const MAX_LINE_LENGTH = 1024 * 1024;
const STDERR_TAIL_LENGTH = 2000;
/** V8 prints pages of these after the one line that says why it aborts. */
const NATIVE_FRAMES = /^ *\d+: 0x.*\n/gm;
/** After SIGKILL. A process that is stuck in the kernel outlives it, and is left behind. */
const REAP_MS = 200;
/** For the rest of its output. Something that it has started may hold its pipes open for good. */
const LAST_OUTPUT_MS = 500;

export interface ProcessOptions<Event> {
  readonly command: readonly string[];
  readonly cwd?: string;
  /** Added to this process's. `NODE_EXTRA_CA_CERTS` is not inherited, since it doubles Node's start time. */
  readonly env?: NodeJS.ProcessEnv;
  /** Descriptors of this process, which the helper has as its descriptors 3, 4 and so on. */
  readonly sharedFds?: readonly number[];
  /** With it, the helper gets an IPC channel, for `send`. */
  readonly onMessage?: (event: Event) => void;
  /** With it, the helper gets a standard input, for `writeLine`, and its standard output is read. */
  readonly onLine?: (line: string) => void;
  /** For what it prints, in place of `onLine`. */
  readonly output?: TextOutput;
  /** Told once if the process ends, or could not be started, unless that follows `kill`, `stop` or `release`. */
  readonly watch: Pick<Watch, 'fail'>;
}

export function signalGroup(group: number, signal: NodeJS.Signals): void {
  try {
    process.kill(-group, signal);
  } catch {
    // It has no process left, or only another user's.
  }
}

/**
 * Hosts one process, from its start to its exit. It has its own process group, so that Ctrl-C reaches it only
 * through the shutdown order. Its channel closes when this process dies, which is its signal to go.
 */
export class ProcessHost<Order extends Serializable = never, Event = never> implements Launch {
  readonly gone: Promise<unknown>;
  readonly #options: ProcessOptions<Event>;
  readonly #child: ChildProcess;
  #stderrTail = '';
  #isListening = true;
  #isEnding = false;

  /** Node throws some errors of a spawn, such as ENOMEM, and emits others, such as EMFILE. */
  constructor(options: ProcessOptions<Event>) {
    const { command, cwd, env, sharedFds = [], onLine, onMessage, output } = options;
    const [program = '', ...args] = command;
    const stdin = onLine ? 'pipe' : 'ignore';
    const stdout = onLine || output ? 'pipe' : 'ignore';
    const child = spawn(program, args, {
      detached: true,
      cwd,
      env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...env },
      stdio: [stdin, stdout, 'pipe', ...sharedFds, onMessage ? 'ipc' : 'ignore'],
      serialization: 'advanced',
    });
    this.#options = options;
    this.#child = child;
    child.on(
      'error',
      (error) => this.pid === undefined && this.#fail(`it could not be started: ${error.message}`),
    );
    this.gone = this.pid === undefined ? Promise.resolve() : new Promise((done) => child.once('exit', done));
    if (this.pid !== undefined) this.#listen(this.pid);
  }

  /** Undefined if it could not be started. */
  get pid(): number | undefined {
    return this.#child.pid;
  }

  /** After `kill`, true means that it is stuck in the kernel. */
  get isAlive(): boolean {
    return this.pid !== undefined && this.#child.exitCode === null && this.#child.signalCode === null;
  }

  get stderrTail(): string {
    return this.#stderrTail.trim();
  }

  isWaitingInKernel(): boolean {
    return isWaitingInKernel(this.pid);
  }

  /** Returns false, and never calls `onSent`, once it has ended. */
  send(order: Order, onSent: () => void = () => undefined): boolean {
    if (!this.isAlive || !this.#child.connected) return false;
    this.#child.send(order, onSent);
    return true;
  }

  writeLine(line: string): void {
    if (this.isAlive) this.#child.stdin?.write(`${line}\n`);
  }

  /** Kills its whole group, because an interpreter may be a wrapper script. It takes at most 200 ms. */
  kill(): Promise<void> {
    if (this.pid !== undefined && this.isAlive) signalGroup(this.pid, 'SIGKILL');
    return this.release(REAP_MS);
  }

  /** Hears it out for up to `graceMs`, and then kills it. */
  async stop(graceMs = 0): Promise<void> {
    this.#isEnding = true;
    await this.#waitForExit(graceMs);
    await this.kill();
  }

  /** Closes its channel, waits up to `waitMs` for it to exit, and leaves it to finish alone. */
  async release(waitMs = 0): Promise<void> {
    const child = this.#child;
    this.#isEnding = true;
    this.#isListening = false;
    if (child.connected) child.disconnect();
    child.stdin?.end();
    await this.#waitForExit(waitMs);
    child.stdout?.destroy();
    child.stderr?.destroy();
    child.unref();
    this.#options.output?.flush();
  }

  async #waitForExit(timeoutMs: number): Promise<void> {
    if (timeoutMs > 0 && this.isAlive) await withTimeout(timeoutMs, this.gone, () => undefined);
  }

  #fail(how: string): void {
    if (this.#isEnding) return;
    this.#isEnding = true;
    this.#options.watch.fail({ how });
  }

  #listen(pid: number): void {
    const child = this.#child;
    const { onLine, onMessage, output } = this.#options;
    child.stdin?.on('error', () => undefined);
    if (onLine) this.#readLines(onLine);
    if (child.stdout) output?.follow(child.stdout, 'stdout');
    if (child.stderr) output?.follow(child.stderr, 'stderr');
    const decoder = new TextDecoder();
    child.stderr?.on('data', (bytes: Buffer) => {
      const text = this.#stderrTail + decoder.decode(bytes, { stream: true });
      this.#stderrTail = text.replace(NATIVE_FRAMES, '').slice(-STDERR_TAIL_LENGTH);
    });
    // The helper is its host's own script, so its messages have the shapes that it declares.
    child.on('message', (event) => this.#isListening && onMessage?.(event as Event));
    const closed = new Promise((done) => child.once('close', done));
    child.once('exit', (code, signal) => {
      if (!this.#isListening) return;
      signalGroup(pid, 'SIGKILL');
      const how = signal ? `it was ended by ${signal}` : `it exited with code ${code ?? 0}`;
      if (!this.#isEnding)
        void withTimeout(LAST_OUTPUT_MS, closed, () => undefined).then(() => this.#fail(how));
    });
  }

  #readLines(onLine: (line: string) => void): void {
    let pending = '';
    this.#child.stdout?.setEncoding('utf8').on('data', (text: string) => {
      const lines = (pending + text).split('\n');
      pending = lines.pop() ?? '';
      for (const line of lines) if (this.#isListening) onLine(line);
      if (pending.length <= MAX_LINE_LENGTH) return;
      pending = '';
      this.#fail('it printed a line of over 1 MiB');
    });
  }
}
