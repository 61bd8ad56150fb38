// Flights as people keep them: renamed, copied, and littered by the desktops that they have passed through.
import { join } from 'node:path';
import { attempt } from '@flight-companion/runtime';
import type { Disk } from '../disk.js';
import { tryReadManifest } from './manifest-file.js';
import { manifestFromHeader } from './manifest-from-header.js';
import { flightName, flightNumberOf, MANIFEST, segmentIndexes } from './names.js';

/** Windows keeps a download's origin in a stream, which WSL shows as a file with a colon or U+F03A in its name. */
const LITTER =
  /^(\._.*|\.DS_Store|\.AppleDouble|\.localized|__MACOSX|Icon[\r\uF00D]|(eh)?Thumbs\.db|desktop\.ini|.*[:\uF03A](Zone\.Identifier|encryptable|com\.apple\..*)|\.directory|@eaDir)$/is;

/** Whether macOS, Windows, KDE or a NAS makes files of this name by itself. */
export const isLitter = (name: string): boolean => LITTER.test(name);

export interface FlightFolder {
  /** From its name, or from the flight itself if it is renamed. 0 if neither says. */
  readonly number: number;
  readonly path: string;
  /** Retention and the uplink leave such a folder alone. */
  readonly isRenamed: boolean;
}

/** Every flight in a folder, by number. Of two with one number, the one that has the recorder's name comes first. */
export function flightFolders(disk: Disk, flightsDir: string): FlightFolder[] {
  const found = disk.list(flightsDir).flatMap((name): FlightFolder[] => {
    const path = join(flightsDir, name);
    const number = flightNumberOf(name);
    if (number !== undefined) return holdsOnlyLitter(disk, path) ? [] : [{ number, path, isRenamed: false }];
    if (name.startsWith('.') || !attempt(() => segmentIndexes(disk, path).length)) return [];
    const manifest = attempt(() => tryReadManifest(disk, path) ?? manifestFromHeader(disk, path));
    return [{ number: manifest?.flight_number ?? 0, path, isRenamed: true }];
  });
  return found.sort(
    (a, b) => a.number - b.number || Number(a.isRenamed) - Number(b.isRenamed) || (a.path < b.path ? -1 : 1),
  );
}

/** The folders of the flight with this number: the recorder's if it is there, or else the renamed ones. */
export function foldersNumbered(disk: Disk, flightsDir: string, number: number): string[] {
  const usual = join(flightsDir, flightName(number));
  if (disk.sizeOf(join(usual, MANIFEST)) !== undefined) return [usual];
  return flightFolders(disk, flightsDir).flatMap((each) => (each.number === number ? each.path : []));
}

/** Retention deletes only the recorder's files, so litter keeps a deleted flight's folder in place. */
function holdsOnlyLitter(disk: Disk, dir: string): boolean {
  const names = attempt(() => (disk.sizeOf(join(dir, MANIFEST)) === undefined ? disk.list(dir) : [])) ?? [];
  return names.length > 0 && names.every(isLitter);
}
