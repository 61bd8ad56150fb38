import { HelperProcess, leanNodeCommand, withTimeout, type BackoffRules } from '@flight-companion/runtime';

/** For the helpers that talk to jtop and NVML. */
export const HELPER_BACKOFF: BackoffRules = { firstMs: 500, maxMs: 30_000, stableAfterMs: 30_000 };

/** A script of ours that answers each line with one line, and begins with a greeting. One question at a time. */
export class AnsweringProcess {
  isDead = false;
  readonly #helper: HelperProcess;
  #waiting: { done: (line: string) => void; fail: (error: Error) => void } | undefined;

  /** `onNotice` is called for the line `changed`, which answers no question, and when the process dies. */
  constructor(script: URL, args: readonly string[], env?: NodeJS.ProcessEnv, onNotice?: () => void) {
    this.#helper = new HelperProcess({
      command: leanNodeCommand(script, ...args).toSpliced(1, 0, '--no-opt'),
      env: { NODE_OPTIONS: '', MALLOC_ARENA_MAX: '1', ...env },
      onLine: (line) => (line === 'changed' ? onNotice?.() : this.#waiting?.done(line)),
      onFault: ({ message }) => {
        this.isDead = true;
        onNotice?.();
        this.#waiting?.fail(new Error(message));
      },
    });
  }

  get isAlive(): boolean {
    return this.#helper.isAlive;
  }

  /** With no question, waits for the greeting. Returns undefined, having killed the process, if it is late. */
  async ask(question: string | undefined, timeoutMs: number): Promise<string | undefined> {
    if (this.isDead) throw new Error('it has exited');
    const answer = new Promise<string>((done, fail) => {
      this.#waiting = { done, fail };
    });
    if (question !== undefined) this.#helper.writeLine(question);
    return withTimeout(timeoutMs, answer, () => void this.kill());
  }

  kill(): Promise<void> {
    this.isDead = true;
    this.#waiting?.fail(new Error('it was closed'));
    return this.#helper.stop();
  }
}
