import { hostname } from 'node:os';
import { dirname } from 'node:path';
import type { Manifest } from '@flight-companion/contracts';
import { bootId, UNKNOWN_BOOT } from '@flight-companion/runtime/shm';
import type { Disk } from '../disk.js';
import { flightFolders } from '../flight/folders.js';
import { tryReadManifest } from '../flight/manifest-file.js';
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

function bootOfNextFlight(disk: Disk, dir: string, own: Manifest): string | undefined {
  try {
    const next = flightFolders(disk, dirname(dir)).find(
      ({ number, path }) => number > own.flight_number && path !== dir,
    );
    const manifest = next && tryReadManifest(disk, next.path);
    // Flights of several boards can be copied into one folder.
    return manifest?.hostname === own.hostname ? manifest.boot_id : undefined;
  } catch {
    // What is wrong with its neighbours must not keep a flight from being recovered.
    return undefined;
  }
}
