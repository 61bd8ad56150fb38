// What a starting recorder does with the records that an earlier flight has left in the rings.
import { errorMessage } from '@flight-companion/contracts';
import { bootId } from '@flight-companion/runtime/shm';
import type { Disk } from '../disk.js';
import { isSealed } from '../flight/manifest-file.js';
import { closeFlight } from '../recovery/close-flight.js';
import { decideRings, type RingOwnerFacts } from '../recovery/decisions.js';
import type { ActiveFlight, Handover } from '../recovery/handover.js';
import { renamedFlights, type KnownFlight } from './known-flights.js';
import type { Report } from './protocol.js';

interface Inheritance {
  readonly disk: Disk;
  readonly flightsDir: string;
  readonly handover: Handover;
  /** The flight that the runtime directory names as the rings' owner. */
  readonly active: ActiveFlight | undefined;
  /** The ids that this run's flight may have. */
  readonly ownIds: readonly (string | undefined)[];
  /** The recent flights, apart from this run's. */
  readonly others: readonly KnownFlight[];
  readonly report: Report;
}

/** Returns the flight that had the rings, if that was never sealed. */
export function inheritRings({
  disk,
  flightsDir,
  handover,
  active,
  ownIds,
  others,
  report,
}: Inheritance): KnownFlight | undefined {
  const isOwn = active !== undefined && ownIds.includes(active.flight_id);
  // After a crash, people rename the flight that they care about. The rings still hold its last records.
  const mayBeRenamed = active !== undefined && !isOwn && disk.idOf(active.dir) === undefined;
  const candidates = mayBeRenamed ? [...others, ...renamedFlights(disk, flightsDir)] : others;
  const unsealed = candidates.find(
    ({ manifest }) => manifest.flight_id === active?.flight_id && !isSealed(manifest),
  );

  const owner = (): RingOwnerFacts['owner'] => {
    if (!active) return 'none';
    if (unsealed) return 'unsealed';
    return isOwn ? 'this_run' : 'sealed_or_gone';
  };
  const { action } = decideRings({ owner: owner(), isOfThisBoot: unsealed?.manifest.boot_id === bootId() });
  if (action === 'set_aside_for_owner' && unsealed) setRingsAside(unsealed, disk, handover, report);
  if (action === 'forget_owner' && active) handover.forget(active.flight_id);
  return unsealed;
}

/** Copying the rings is quick. Only when the tmpfs has no room for that is the earlier flight closed here and now. */
function setRingsAside({ dir, manifest }: KnownFlight, disk: Disk, handover: Handover, report: Report): void {
  const id = manifest.flight_id;
  try {
    handover.setRingsAside(id);
    return;
  } catch {
    // The slow way follows.
  }
  const unlock = disk.tryLock(dir);
  try {
    if (!unlock) throw new Error('another process has the flight');
    const runtimeState = {
      ringsDir: handover.dir,
      ending: handover.ending(id),
      deletions: handover.unrecordedDeletions(id),
    };
    handover.releaseThrough(closeFlight(disk, dir, manifest, runtimeState).progress);
  } catch (error) {
    const message = `The last flight's unsynced records go into this flight, and its last half second may be in both: ${errorMessage(error)}`;
    report('WARN', 'recorder.leftovers_not_kept', message);
  } finally {
    unlock?.();
  }
}
