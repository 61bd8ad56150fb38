import type { FdrConfig } from '@flight-companion/contracts';

const MIB = 2 ** 20;
const GIB = 2 ** 30;

export interface Limits {
  readonly capBytes: number;
  readonly floorBytes: number;
  readonly minHistoryBytes: number;
  readonly segmentBytes: number;
  readonly reserveBytes: number;
}

/** Segments are what retention deletes, so on a small disk they are small too. A disk of size 0 has not said. */
export function limitsFor(config: FdrConfig, diskBytes: number): Limits {
  const room = Math.min(config.max_total_bytes, diskBytes > 0 ? diskBytes : Infinity);
  return {
    capBytes: config.max_total_bytes,
    floorBytes: config.min_free_bytes ?? Math.min(GIB, Math.floor(diskBytes / 20)),
    minHistoryBytes: config.min_history_bytes ?? Math.min(GIB, Math.floor(diskBytes / 4)),
    segmentBytes: Math.min(config.segment_max_bytes, Math.floor(room / 8)),
    reserveBytes: Math.min(32 * MIB, Math.floor(room / 16)),
  };
}
