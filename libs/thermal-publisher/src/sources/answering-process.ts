import {
  leanNodeCommand,
  ProcessHost,
  superviseHelper,
  type Failure,
  type Fault,
  type Supervisor,
  type Watch,
} from '@flight-companion/runtime';

export interface AnsweringOptions {
  readonly script: URL;
  /** Asked at each start. */
  readonly args: () => readonly string[];
  readonly env?: NodeJS.ProcessEnv;
  /** Returns what is wrong with a greeting, if anything. */
  readonly checkGreeting?: (line: string) => string | undefined;
  /** Called for the line `changed`, which answers no question. */
  readonly onNotice?: () => void;
  readonly describeMiss?: () => Failure;
  readonly onFault: (fault: Fault) => void;
}

/** Keeps a script of ours running that begins with a greeting, and answers each line with one. One question at a time. */
export class AnsweringProcess {
  readonly #options: AnsweringOptions;
  readonly #supervisor: Supervisor<ProcessHost>;
  /** Why it is not asked now. Undefined while it runs, or is about to. */
  #problem: string | undefined;
  #waiting: { done: (line: string) => void; fail: (error: Error) => void } | undefined;

  constructor(name: 'sysfs' | 'nvml', options: AnsweringOptions) {
    this.#options = options;
    this.#supervisor = superviseHelper(name, {
      launch: (watch) => this.#launch(watch),
      describeMiss: options.describeMiss,
      onFault: (fault) => {
        this.#problem = fault.restartInMs === 0 ? undefined : fault.message;
        options.onFault(fault);
        this.#waiting?.fail(new Error(fault.message));
      },
      onChange: ({ state }) => {
        if (state !== 'waiting') return;
        this.#problem = 'several of its kind are stuck in a driver. See dmesg, and reboot';
        this.#waiting?.fail(new Error(this.#problem));
      },
    });
  }

  /** It waits for a start that is under way, and not through a back-off. A late answer costs the process. */
  async ask(question: string, timeoutMs?: number): Promise<string> {
    if (this.#supervisor.status.state !== 'running') await this.#nextLine();
    this.#supervisor.current?.writeLine(question);
    this.#supervisor.expect(timeoutMs);
    return this.#nextLine();
  }

  fail(how: string): void {
    this.#supervisor.fail({ how });
  }

  async close(): Promise<void> {
    this.#problem = 'it was closed';
    this.#waiting?.fail(new Error(this.#problem));
    await this.#supervisor.close()?.kill();
  }

  #nextLine(): Promise<string> {
    return new Promise((done, fail) => {
      if (this.#problem === undefined) this.#waiting = { done, fail };
      else fail(new Error(this.#problem));
    });
  }

  #launch(watch: Watch): ProcessHost {
    const { script, args, env, checkGreeting, onNotice } = this.#options;
    let hasGreeted = false;
    this.#problem = undefined;
    return new ProcessHost({
      command: leanNodeCommand(script, ...args()).toSpliced(1, 0, '--no-opt'),
      env: { NODE_OPTIONS: '', MALLOC_ARENA_MAX: '1', ...env },
      watch,
      onLine: (line) => {
        if (line === 'changed') return onNotice?.();
        const how = hasGreeted ? undefined : checkGreeting?.(line);
        if (how !== undefined) return watch.fail({ how });
        hasGreeted = true;
        // It owes nothing until it is asked.
        watch.heard(Infinity);
        this.#waiting?.done(line);
      },
    });
  }
}
