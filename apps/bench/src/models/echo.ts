import type { BatchEntry } from '@flight-companion/contracts';

export const id = 'echo';

/** Does no work, and moves a frame back, so that only the coordinator is measured. */
export function process(entries: readonly BatchEntry<unknown, unknown>[]): void {
  for (const entry of entries)
    entry.resolve(entry.input, entry.input instanceof ArrayBuffer ? [entry.input] : undefined);
}
