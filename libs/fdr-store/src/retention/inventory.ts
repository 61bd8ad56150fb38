import { join } from 'node:path';
import type { Disk } from '../disk.js';
import { incidentsOfManifest } from '../flight/ending.js';
import { isSealed, tryReadManifest } from '../flight/manifest-file.js';
import { flightName, flightNumbers, isOwnFile, KEPT, MANIFEST, UPLOADED } from '../flight/names.js';
import type { FlightFacts } from './order.js';

/** An earlier flight. Only files that the recorder writes, in folders with its manifest, count as part of it. */
export interface StoredFlight extends FlightFacts {
  readonly number: number;
  readonly id: string;
  readonly bootId: string;
  readonly dir: string;
  readonly isSealed: boolean;
  isUploaded: boolean;
  isKept: boolean;
}

/** The earlier flights in a folder. A sealed flight does not change, so each is looked into once. */
export class Inventory {
  /** Oldest first, as of the last refresh that ran to its end. */
  flights: StoredFlight[] = [];
  bytes = 0;
  readonly #disk: Disk;
  readonly #flightsDir: string;
  readonly #current: number;
  /** Undefined for a folder that is unreadable, or from a newer release, and so not this recorder's to delete. */
  readonly #known = new Map<number, StoredFlight | undefined>();

  constructor(disk: Disk, flightsDir: string, current: number) {
    this.#disk = disk;
    this.#flightsDir = flightsDir;
    this.#current = current;
  }

  /** Finds what is new, gone or marked, newest first. It yields each flight that it has had to read. */
  *refresh(): Generator<StoredFlight | undefined, void> {
    const numbers = flightNumbers(this.#disk, this.#flightsDir).filter((number) => number !== this.#current);
    yield;
    for (const number of numbers.toReversed()) {
      if (this.#known.has(number) && this.#known.get(number)?.isSealed !== false) continue;
      const flight = this.#describe(number);
      this.#known.set(number, flight);
      yield flight;
    }
    const uploaded = this.#marks(UPLOADED);
    const kept = this.#marks(KEPT);
    this.flights = numbers.flatMap((number) => this.#known.get(number) ?? []);
    for (const flight of this.flights) {
      flight.isUploaded = uploaded.has(flight.id);
      flight.isKept = kept.has(flight.id);
    }
    this.bytes = this.flights.reduce((sum, flight) => sum + flight.bytes, 0);
    yield;
  }

  /** It has been deleted, or has changed. */
  forget({ number }: StoredFlight): void {
    this.#known.delete(number);
  }

  #marks(folder: string): Set<string> {
    const dir = join(this.#flightsDir, folder);
    return new Set(this.#disk.idOf(dir) === undefined ? [] : this.#disk.list(dir));
  }

  #describe(number: number): StoredFlight | undefined {
    const disk = this.#disk;
    const dir = join(this.#flightsDir, flightName(number));
    try {
      const manifest = disk.isRealDir(dir) ? tryReadManifest(disk, dir) : undefined;
      if (manifest?.flight_number !== number) return undefined;
      return {
        number,
        dir,
        id: manifest.flight_id,
        bootId: manifest.boot_id,
        bytes: bytesOf(disk, filesOf(disk, dir)),
        isSealed: isSealed(manifest),
        signatures: incidentsOfManifest(manifest).map(({ signature }) => signature),
        isUploaded: false,
        isKept: false,
      };
    } catch {
      return undefined;
    }
  }
}

/** The manifest is last, so that a deletion that was cut off is finished by the next one. */
export const filesOf = (disk: Disk, dir: string): string[] =>
  [...disk.list(dir).filter((name) => isOwnFile(name) && name !== MANIFEST), MANIFEST].map((name) =>
    join(dir, name),
  );

const bytesOf = (disk: Disk, paths: string[]) =>
  paths.reduce((sum, path) => sum + (disk.sizeOf(path) ?? 0), 0);
