import { statSync } from 'node:fs';
import { flightFolders, realDisk } from '@flight-companion/fdr-store/internal';
import { shellWord } from '../terminal/format.js';
import { warn } from '../terminal/print.js';
import { findConfig, serviceFor } from './find.js';
import { loadConfig, type ConfigFlags } from './load.js';

const SETGID_AND_GROUP_WRITE = 0o2020;

/** What `companion run` has recorded into the working directory comes before the service's flights. */
export function findFlightsDir(flags: ConfigFlags, config = findConfig(flags)): string {
  const found = config.fdr.flights_dir;
  const local = serviceFor(flags) ? loadConfig(flags).fdr.flights_dir : found;
  if (local === found || !hasFlights(local)) return found;
  warn(`This uses ${local}. For the service's flights, add --flights-dir ${shellWord(found)}.`);
  return local;
}

export function hasFlights(dir: string): boolean {
  try {
    return flightFolders(realDisk, dir).length > 0;
  } catch {
    return false;
  }
}

/** In a folder that a group shares, what this command makes must stay usable by the service. */
export function shareWithGroupOf(dir: string): void {
  try {
    if ((statSync(dir).mode & SETGID_AND_GROUP_WRITE) === SETGID_AND_GROUP_WRITE)
      process.umask(process.umask(0) & ~0o070);
  } catch {
    // The command itself says what is wrong with the folder.
  }
}
