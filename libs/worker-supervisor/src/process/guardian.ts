import { systemClock, type Logger } from '@flight-companion/contracts';
import { RateLimit } from '@flight-companion/logging';
import { HelperProcess, nodeCommand } from '@flight-companion/runtime';
import type { FamilyId } from './family.js';
import type { GuardianOrder } from './guardian-process.js';

const SCRIPT = new URL(import.meta.resolve('#package/dist/process/guardian-process.js'));

/** Keeps the guardian process told of the workers' processes, and replaces it if it dies. */
export class Guardian {
  readonly #families = new Set<FamilyId>();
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
      onRestart: () => this.#families.forEach((family) => this.watch(family)),
    });
  }

  watch(family: FamilyId): void {
    this.#families.add(family);
    this.#order({ watch: family });
  }

  forget(family: FamilyId): void {
    this.#families.delete(family);
    this.#order({ forget: family });
  }

  /** The process stays until it has ended the families that are left. */
  close(): void {
    void this.#helper.release();
  }

  #order(order: GuardianOrder): void {
    this.#helper.writeLine(JSON.stringify(order));
  }
}
