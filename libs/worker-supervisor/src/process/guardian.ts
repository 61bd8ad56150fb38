import { systemClock, type Logger } from '@flight-companion/contracts';
import { RateLimit } from '@flight-companion/logging';
import { HelperProcess, nodeCommand } from '@flight-companion/runtime';

const SCRIPT = new URL('../../dist/process/guardian-process.js', import.meta.url);

/** Keeps the guardian process told of the workers' process groups, and replaces it if it dies. */
export class Guardian {
  readonly #groups = new Set<number>();
  readonly #helper: HelperProcess;

  constructor(logger: Logger) {
    const faults = new RateLimit(systemClock, 30);
    this.#helper = new HelperProcess({
      command: nodeCommand(SCRIPT, 1),
      cwd: '/',
      env: { NODE_OPTIONS: '' },
      restart: { firstMs: 100 },
      onLine: () => undefined,
      onFault: ({ message }) =>
        faults.hit() > 0 &&
        logger.warn('worker.guardian_died', `The workers' guardian died (${message}), and is restarted.`),
      onRestart: () => this.#groups.forEach((group) => this.watch(group)),
    });
  }

  watch(group: number): void {
    this.#groups.add(group);
    this.#helper.writeLine(`+${group}`);
  }

  forget(group: number): void {
    this.#groups.delete(group);
    this.#helper.writeLine(`-${group}`);
  }

  /** The process stays until it has ended the groups that are left. */
  close(): void {
    void this.#helper.release();
  }
}
