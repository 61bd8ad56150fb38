import { join } from 'node:path';
import type { Manifest } from '@flight-companion/contracts';
import type { Disk } from '../disk.js';
import { flightFolders } from '../flight/folders.js';
import { tryReadManifest } from '../flight/manifest-file.js';
import { flightName, flightNumbers } from '../flight/names.js';

/** A flight whose manifest can be read. */
export interface KnownFlight {
  readonly dir: string;
  readonly manifest: Manifest;
}

/** The newest flight and these others, wherever they are. Reading every manifest would take too long. */
export function recentFlights(disk: Disk, flightsDir: string, others: (string | undefined)[]): KnownFlight[] {
  const newest = flightNumbers(disk, flightsDir).slice(-1);
  return knownFlights(disk, [...newest.map((number) => join(flightsDir, flightName(number))), ...others]);
}

export function renamedFlights(disk: Disk, flightsDir: string): KnownFlight[] {
  const dirs = flightFolders(disk, flightsDir).flatMap((each) => (each.isRenamed ? each.path : []));
  return knownFlights(disk, dirs);
}

function knownFlights(disk: Disk, dirs: (string | undefined)[]): KnownFlight[] {
  return [...new Set(dirs)].flatMap((dir) => {
    try {
      const manifest = dir === undefined ? undefined : tryReadManifest(disk, dir);
      return manifest && dir !== undefined ? [{ dir, manifest }] : [];
    } catch {
      // Unreadable, or from a newer release. `flights list` says so, and it must not stop this flight.
      return [];
    }
  });
}
