import { randomBytes } from 'node:crypto';
import { appendFileSync, createReadStream, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import {
  errorCode,
  errorMessage,
  type FlightStore,
  type Manifest,
  type StoredFlight,
} from '@flight-companion/contracts';
import { attempt } from '@flight-companion/runtime';
import { readText, realDisk as disk, withFile } from '../disk.js';
import type { Span } from '../flight/incidents.js';
import { isSealed, readManifest } from '../flight/manifest-file.js';
import {
  flightName,
  flightNumbers,
  HASHES,
  isOwnFile,
  MANIFEST,
  NUMBERING,
  segmentIndexes,
  segmentIndexOf,
  segmentName,
  uploadMarkPath,
} from '../flight/names.js';
import { spanOf } from '../flight/segment-span.js';
import { shiftedTime } from '../flight/true-time.js';
import { readSummary, sha256Of } from '../mcap/ending.js';
import { overviewOf } from './overview.js';
import { urgenciesOf } from './urgency.js';

const READ_BYTES = 65_536;

interface FinishedFile {
  readonly bytes: number;
  readonly span: Span | undefined;
}

/**
 * Offers the flights in a folder to an uploader, such as `FleetUplink`. It reads the disk on the calling
 * thread, and never writes inside a flight's folder.
 */
export function openFlightStore(flightsDir: string): FlightStore {
  /** Sealed flights and finished segments do not change, so each is looked into once. */
  const uploaded = new Set<number>();
  const finished = new Map<string, FinishedFile>();
  let numbering: string | undefined;
  const dirOf = (number: number) => join(flightsDir, flightName(number));

  /** Undefined for a segment that is not finished. */
  const lookInto = (dir: string, manifest: Manifest, name: string): FinishedFile | undefined => {
    const path = join(dir, name);
    const index = segmentIndexOf(name);
    if (!finished.has(path) && index !== undefined && attempt(() => withFile(disk, path, readSummary)))
      finished.set(path, { bytes: disk.sizeOf(path) ?? 0, span: spanOf(disk, dir, manifest, index) });
    return finished.get(path);
  };

  const describe = (number: number, isNewest: boolean): StoredFlight[] => {
    const dir = dirOf(number);
    const manifest = readManifest(disk, dir);
    if (disk.sizeOf(uploadMarkPath(flightsDir, manifest.flight_id)) !== undefined) {
      uploaded.add(number);
      return [];
    }
    const hashes = isSealed(manifest) ? hashesIn(dir, manifest) : null;
    const problem = isSealed(manifest) && !hashes ? `${HASHES} is missing or incomplete` : undefined;
    const segments = hashes
      ? [...hashes.keys()].filter((name) => name !== MANIFEST && name !== HASHES)
      : segmentIndexes(disk, dir).map(segmentName);
    const names = hashes ? [...segments, MANIFEST, HASHES] : problem ? [...segments, MANIFEST] : segments;
    const { incidents } = overviewOf(dir, manifest);
    const files = names.flatMap((name) => {
      const file = isSealed(manifest) && incidents.length === 0 ? undefined : lookInto(dir, manifest, name);
      // Recovery may have rebuilt a segment since it was first seen.
      if (isSealed(manifest)) return { name, bytes: disk.sizeOf(join(dir, name)) ?? 0, span: file?.span };
      return file ? { name, ...file } : [];
    });
    const state = isSealed(manifest) ? 'sealed' : isNewest ? 'live' : 'interrupted';
    numbering ??= numberingOf(flightsDir);
    return [
      {
        flightId: manifest.flight_id,
        number,
        hashes,
        problem,
        summary: summaryOf(manifest),
        incidents,
        numbering,
        files: files.map(({ name, bytes }) => ({ name, bytes })),
        ...urgenciesOf(state, incidents, files),
      },
    ];
  };

  return {
    pending() {
      const numbers = disk.isRealDir(`${flightsDir}/.`) ? flightNumbers(disk, flightsDir) : [];
      const flights = numbers.flatMap((number) => {
        try {
          return uploaded.has(number) ? [] : describe(number, number === numbers.at(-1));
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

const summaryOf = ({
  started_at,
  clock_offset_s = 0,
  outcome,
  exit_reason,
  is_armed_at_end,
}: Manifest): StoredFlight['summary'] => ({
  started_at: shiftedTime(started_at, clock_offset_s),
  outcome,
  exit_reason,
  is_armed_at_end,
});

/** Made on first use. Undefined on a disk that is full or read only. */
function numberingOf(flightsDir: string): string | undefined {
  const path = join(flightsDir, NUMBERING);
  const read = () => attempt(() => /^[0-9a-f]{12}$/m.exec(readText(disk, path))?.[0]);
  // Appended, so that two uplinks that start together both read the first line.
  if (read() === undefined)
    attempt(() => appendFileSync(path, `\n${randomBytes(6).toString('hex')}\n`, { flush: true }));
  return read();
}

/** Null unless they cover the whole flight, because retention deletes first what counts as uploaded. */
function hashesIn(dir: string, { segments }: Manifest): Map<string, string> | null {
  if (!existsSync(join(dir, HASHES))) return null;
  const lines = [...readText(disk, join(dir, HASHES)).matchAll(/^([0-9a-f]{64}) [ *](.+)$/gm)];
  const listed = lines
    .map(([, hash = '', name = '']) => [name, hash] as const)
    .filter(([name]) => isOwnFile(name));
  const hashes = new Map([...listed, [HASHES, withFile(disk, join(dir, HASHES), sha256Of)]]);
  return hashes.has(MANIFEST) && segments.every(({ file }) => hashes.has(file)) ? hashes : null;
}
