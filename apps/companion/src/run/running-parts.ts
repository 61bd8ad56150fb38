import type { CompanionStatus } from '@flight-companion/contracts';
import type { Part, PartContext, StartPart } from '../parts/context.js';
import type { PartRow } from './part-table.js';
import type { ShutdownSequence } from './shutdown.js';

/** The parts of one run, as they are started from a table. */
export class RunningParts {
  readonly #parts = new Map<StartPart, Part | undefined>();

  /** Starts no further stage once the end has been requested. Resolves to whether it came to the last one. */
  async start(
    stages: readonly (readonly PartRow[])[],
    shared: Omit<PartContext, 'use'>,
    shutdown: ShutdownSequence,
  ): Promise<boolean> {
    const context: PartContext = { ...shared, use: (start) => this.#use(start) };
    for (const stage of stages) {
      if (context.end.isRequested) return false;
      const starts = stage.map(({ name, start, limitMs, graceMs = limitMs }) => {
        const part = start(context);
        this.#parts.set(start, part);
        if (part) shutdown.add(name, limitMs, () => part.stop(graceMs), stage, part.extraStopMs);
        // If a later row throws, nothing waits for this one, and its rejection would end the process.
        part?.started?.catch(() => undefined);
        return Promise.resolve(part?.started);
      });
      await Promise.all(starts);
    }
    return true;
  }

  /** Undefined for a part that is left out, or has not been started. */
  find<P extends Part | undefined>(start: StartPart<P>): P | undefined {
    // Each entry is what its key returned.
    return this.#parts.get(start) as P | undefined;
  }

  status(): Partial<CompanionStatus> {
    const parts = [...this.#parts.values()];
    const hosted = parts.flatMap((part) => part?.hosted?.() ?? []);
    return parts.reduce((all, part) => ({ ...all, ...part?.status?.() }), { hosted });
  }

  #use<P extends Part | undefined>(start: StartPart<P>): P {
    if (!this.#parts.has(start))
      throw new Error(`${start.name} must stand in the table before the parts that use it`);
    return this.find(start) as P;
  }
}
