import { hostname } from 'node:os';
import { dirname, join } from 'node:path';
import type { Manifest } from '@flight-companion/contracts';
import { bootId, UNKNOWN_BOOT } from '@flight-companion/fdr-client/internal';
import type { Disk } from '../disk.js';
import { tryReadManifest } from '../flight/manifest-file.js';
import { flightName, flightNumbers } from '../flight/names.js';
import type { FlightEnding } from '../flight/progress.js';

/**
 * How a flight ended that says nothing of it. The board went down under it if the next thing known of that board is
 * another boot. A card that is read on another machine, with no later flight on it, does not tell.
 */
export function presumedEnding(disk: Disk, dir: string, manifest: Manifest): FlightEnding {
  const own = manifest.boot_id;
  const next = bootOfNextFlight(disk, dir, manifest) ?? (manifest.hostname === hostname() ? bootId() : own);
  const hasRebooted = own !== bootId() && own !== next && ![own, next].includes(UNKNOWN_BOOT);
  return { outcome: 'crashed', exit_reason: hasRebooted ? 'power_cut_or_reset' : 'recorder_lost' };
}

function bootOfNextFlight(disk: Disk, dir: string, { flight_number }: Manifest): string | undefined {
  try {
    const next = flightNumbers(disk, dirname(dir)).find((number) => number > flight_number);
    return next === undefined
      ? undefined
      : tryReadManifest(disk, join(dirname(dir), flightName(next)))?.boot_id;
  } catch {
    // What is wrong with its neighbours must not keep a flight from being recovered.
    return undefined;
  }
}
