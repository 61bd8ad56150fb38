import { systemClock, type Logger } from '@flight-companion/contracts';
import { RateLimit } from '@flight-companion/logging';
import { nodeCommand, ProcessHost, superviseHelper, type Supervisor } from '@flight-companion/runtime';
import type { FamilyId } from './family.js';
import type { GuardianOrder } from './guardian-process.js';

const SCRIPT = new URL(import.meta.resolve('#package/dist/process/guardian-process.js'));

const order = (guardian: ProcessHost | undefined, given: GuardianOrder) =>
  guardian?.writeLine(JSON.stringify(given));

/** Keeps the guardian process told of the workers' processes, and replaces it if it dies or stands still. */
export class Guardian {
  readonly #families = new Set<FamilyId>();
  readonly #supervisor: Supervisor<ProcessHost>;

  constructor(logger: Logger) {
    const faults = new RateLimit(systemClock, 30);
    this.#supervisor = superviseHelper('guardian', {
      launch: (watch) => {
        const guardian = new ProcessHost({
          command: nodeCommand(SCRIPT, 1),
          cwd: '/',
          env: { NODE_OPTIONS: '' },
          watch,
          onLine: () => watch.heard(),
        });
        for (const family of this.#families) order(guardian, { watch: family });
        return guardian;
      },
      onFault: ({ message }) =>
        faults.hit() > 0 &&
        logger.warn('worker.guardian_died', `The workers' guardian died (${message}), and is restarted.`),
    });
  }

  watch(family: FamilyId): void {
    this.#families.add(family);
    order(this.#supervisor.current, { watch: family });
  }

  forget(family: FamilyId): void {
    this.#families.delete(family);
    order(this.#supervisor.current, { forget: family });
  }

  /** The process stays until it has ended the families that are left. */
  close(): void {
    void this.#supervisor.close()?.release();
  }
}
