import { createHash } from 'node:crypto';
import type { WorkerConfig } from '@flight-companion/contracts';

export function configDigest(config: WorkerConfig): string {
  return createHash('sha256').update(canonical(config)).digest('hex');
}

/** JSON with its keys in order, so that equal settings have equal digests. */
const canonical = (value: unknown): string =>
  JSON.stringify(value, (_, each: unknown) =>
    typeof each === 'object' && each !== null && !Array.isArray(each)
      ? Object.fromEntries(Object.entries(each).sort(([a], [b]) => (a < b ? -1 : 1)))
      : each,
  );
