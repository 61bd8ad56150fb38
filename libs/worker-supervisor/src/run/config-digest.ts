import { createHash } from 'node:crypto';
import { WorkerConfig } from '@flight-companion/contracts';

/** At their defaults these are left out, so that a config has the digest that it had in release 1.0. */
const LATER_KEYS = ['stable_after_s', 'critical', 'after', 'stop_signal', 'pty'] as const;

export function configDigest(config: WorkerConfig): string {
  const unset = LATER_KEYS.filter(
    (key) => canonical(config[key]) === canonical(WorkerConfig.properties[key].default),
  );
  const settings = { ...config, ...Object.fromEntries(unset.map((key) => [key, undefined])) };
  return createHash('sha256').update(canonical(settings)).digest('hex');
}

/** JSON with its keys in order, so that equal settings have equal digests. */
const canonical = (value: unknown): string =>
  JSON.stringify(value, (_, each: unknown) =>
    typeof each === 'object' && each !== null && !Array.isArray(each)
      ? Object.fromEntries(Object.entries(each).sort(([a], [b]) => (a < b ? -1 : 1)))
      : each,
  );
