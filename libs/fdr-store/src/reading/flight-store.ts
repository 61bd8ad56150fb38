import { randomBytes } from 'node:crypto';
import { appendFileSync, createReadStream, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { errorCode, errorMessage, type FlightStore, type StoredFlight } from '@flight-companion/contracts';
import { attempt } from '@flight-companion/runtime';
import { readText, realDisk as disk } from '../disk.js';
import { readManifest } from '../flight/manifest-file.js';
import { flightName, flightNumbers, MANIFEST, NUMBERING, uploadMarkPath } from '../flight/names.js';
import { FlightOffer } from './flight-offer.js';

const READ_BYTES = 65_536;

/**
 * Offers the flights in a folder to an uploader, such as `FleetUplink`. It reads the disk on the calling
 * thread, and never writes inside a flight's folder.
 */
export function openFlightStore(flightsDir: string): FlightStore {
  const uploaded = new Set<number>();
  const offers = new Map<number, FlightOffer>();
  let numbering: string | undefined;
  const dirOf = (number: number) => join(flightsDir, flightName(number));
  const isMarked = (flightId: string) => disk.sizeOf(uploadMarkPath(flightsDir, flightId)) !== undefined;
  const sharedNumbering = () => {
    numbering ??= numberingOf(flightsDir);
    return numbering;
  };

  /** Undefined once it is uploaded. */
  const describe = (number: number, isNewest: boolean): StoredFlight | undefined => {
    const dir = dirOf(number);
    // Of a flight that was uploaded before this store was opened, only the manifest is read.
    if (!offers.has(number) && !isMarked(readManifest(disk, dir).flight_id))
      offers.set(number, new FlightOffer(dir, number, sharedNumbering));
    const flight = offers.get(number)?.current(isNewest);
    if (flight && !isMarked(flight.flightId)) return flight;
    offers.delete(number);
    uploaded.add(number);
    return undefined;
  };

  return {
    pending() {
      const numbers = disk.isRealDir(`${flightsDir}/.`) ? flightNumbers(disk, flightsDir) : [];
      const stored = new Set(numbers);
      for (const number of offers.keys()) if (!stored.has(number)) offers.delete(number);
      const flights = numbers.flatMap((number): StoredFlight | StoredFlight[] => {
        try {
          return uploaded.has(number) ? [] : (describe(number, number === numbers.at(-1)) ?? []);
        } catch (error) {
          // A folder without a manifest is being made or deleted.
          if (errorCode(error) === 'ENOENT' || !existsSync(join(dirOf(number), MANIFEST))) return [];
          return [{ flightId: '', number, hashes: null, files: [], problem: errorMessage(error) }];
        }
      });
      return Promise.resolve(flights);
    },
    read: (flight, file) => createReadStream(join(dirOf(flight.number), file), { highWaterMark: READ_BYTES }),
    markUploaded(flight) {
      // It needs no sync: a mark that is lost is made again, with nothing sent.
      const path = uploadMarkPath(flightsDir, flight.flightId);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, '');
      return Promise.resolve();
    },
  };
}

/** Made on first use. Undefined on a disk that is full or read only. */
function numberingOf(flightsDir: string): string | undefined {
  const path = join(flightsDir, NUMBERING);
  const read = () => attempt(() => /^[0-9a-f]{12}$/m.exec(readText(disk, path))?.[0]);
  // Appended, so that two uplinks that start together both read the first line.
  if (read() === undefined)
    attempt(() => appendFileSync(path, `\n${randomBytes(6).toString('hex')}\n`, { flush: true }));
  return read();
}
