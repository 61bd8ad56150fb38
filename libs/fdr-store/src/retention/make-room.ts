import { join } from 'node:path';
import type { FdrConfig } from '@flight-companion/contracts';
import type { Disk } from '../disk.js';
import { NO_INCIDENTS } from '../flight/incidents.js';
import { RESERVE } from '../flight/names.js';
import type { Deletion } from '../flight/progress.js';
import { Inventory, type StoredFlight } from './inventory.js';
import { lockForDeletion } from './keep.js';
import { limitsFor } from './limits.js';
import { planDeletions } from './plan.js';

/**
 * Frees something on a disk that is too full to start a flight: the reserve of a flight that was cut off, or else
 * the first flight that the floor may take. Resolves to false when there is neither.
 */
export async function makeRoom(
  disk: Disk,
  config: FdrConfig,
  record: (deletion: Deletion) => void,
): Promise<boolean> {
  const flightsDir = config.flights_dir;
  const reserve = join(flightsDir, RESERVE);
  if ((disk.sizeOf(reserve) ?? 0) > 0) {
    disk.remove(reserve);
    return true;
  }

  const inventory = new Inventory(disk, flightsDir, -1);
  Array.from(inventory.refresh());
  const [first] = planDeletions<StoredFlight, never>(limitsFor(config, disk.space(flightsDir).totalBytes), {
    flights: inventory.flights,
    segments: [],
    openFlightBytes: 0,
    incidents: NO_INCIDENTS,
    freeBytes: 0,
  });
  const held = first && lockForDeletion(disk, first.victim);
  if (!first || !held) return false;
  try {
    record({
      flight_number: first.victim.number,
      segment: null,
      bytes: first.victim.bytes,
      reason: first.reason,
    });
    return (await new Promise((done) => disk.removeInBackground(held.paths, done))) === undefined;
  } finally {
    held.unlock();
  }
}
