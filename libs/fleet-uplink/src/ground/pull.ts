import { existsSync, readFileSync } from 'node:fs';
import { mkdir, readFile, rename } from 'node:fs/promises';
import { join } from 'node:path';
import { CompanionError } from '@flight-companion/contracts';
import { attempt } from '@flight-companion/runtime';
import pMap from 'p-map';
import type { Bucket } from '../server/bucket.js';
import { HASHES, MANIFEST } from '../server/names.js';
import type { Window } from '../server/window.js';
import type { Entry } from './catalog.js';
import { download, DRAFT_SUFFIX } from './download.js';
import { readChunks } from './read-chunks.js';

/** Finding a file's first chunk takes a round trip, which the others fill. */
const FILES_AT_ONCE = 8;
/** Flights hold positions, so other users get nothing. */
const PRIVATE_FOLDER = { recursive: true, mode: 0o770 };

export const isNamed = (which: string, number: number, flightId: string): boolean =>
  flightId === which || (/^\d+$/.test(which) && number === Number(which));

/** `entries` are oldest first. */
export function choose(entries: readonly Entry[], vehicleId: string, which: string): Entry {
  const named =
    which === 'latest'
      ? entries.slice(-1)
      : entries.filter(({ number, flight }) => isNamed(which, number, flight.flight_id));
  const [found, ...others] = named;
  if (!found)
    throw new CompanionError(
      'flight_not_found',
      which === 'latest'
        ? `The server has no flight of ${vehicleId} yet. Run "companion fleet push" on the vehicle, or wait for its next run.`
        : `The server has no flight ${which} of ${vehicleId}. "companion fleet flights" lists them.`,
    );
  // One flight has two numbers if its folder was renamed between two uploads.
  if (others.every(({ flight }) => flight.flight_id === found.flight.flight_id))
    return named.find(({ flight }) => flight.is_sealed) ?? found;
  throw new CompanionError(
    'flight_not_found',
    `${vehicleId} has more than one flight ${which}. Name it by its id: ${named.map(({ flight }) => flight.flight_id).join(' or ')}.`,
  );
}

/** Of flights with one number, the first to reach the server gets `flight-<number>`, and the others `<id>/flight-<number>`. */
export function folderFor(entry: Entry, entries: readonly Entry[], outDir: string): string {
  const { vehicle_id, flight_id, flight_number } = entry.flight;
  const name = `flight-${String(flight_number).padStart(6, '0')}`;
  const plain = join(outDir, vehicle_id, name);
  const apart = join(outDir, vehicle_id, flight_id, name);
  const [first] = entries
    .filter(({ number }) => number === flight_number)
    .sort((a, b) => a.arrivedMs - b.arrivedMs);
  const there = attempt(
    () => /"flight_id":\s*"([^"]+)"/.exec(readFileSync(join(plain, MANIFEST), 'utf8'))?.[1],
  );
  return (there ?? first?.flight.flight_id) === flight_id && !existsSync(apart) ? plain : apart;
}

/** Fetches one flight into a folder. `run` can be called again after a drop. */
export class Pull {
  readonly #entry: Entry;
  readonly #dir: string;
  readonly #window: Window;
  readonly #onProgress: (fraction: number) => void;
  readonly #done = new Set<string>();
  readonly #bytesOf = new Map<string, number>();
  #bytes = 0;

  constructor(entry: Entry, dir: string, window: Window, onProgress: (fraction: number) => void) {
    this.#entry = entry;
    this.#dir = dir;
    this.#window = window;
    this.#onProgress = onProgress;
  }

  async run(bucket: Bucket): Promise<void> {
    const { flight, files } = this.#entry;
    const dir = this.#dir;
    await mkdir(dir, PRIVATE_FOLDER);
    await this.#fetch(bucket, HASHES, dir);
    const sealed = flight.is_sealed ? await readFile(join(dir, HASHES), 'utf8') : undefined;
    const left = [...files.keys()].filter((file) => !this.#done.has(file));
    // It waits for the files that are under way, since the next attempt would write to them too.
    const failures: unknown[] = [];
    const fetchUnlessFailed = async (file: string) => {
      if (failures.length > 0) return;
      await this.#fetchIntoPlace(bucket, file, sealed).catch((error: unknown) => failures.push(error));
    };
    await pMap(left, fetchUnlessFailed, { concurrency: FILES_AT_ONCE });
    if (failures.length > 0) throw failures[0];
  }

  /** `sealed` is the text of the flight's hash list, if it has one. */
  async #fetchIntoPlace(bucket: Bucket, file: string, sealed: string | undefined): Promise<void> {
    const dir = this.#dir;
    // Segments that the vehicle sent in flight, and then deleted for space, are evidence too, but not part of the seal.
    const into = sealed === undefined || sealed.includes(` ${file}\n`) ? dir : `${dir}-deleted-segments`;
    await mkdir(into, PRIVATE_FOLDER);
    // An earlier pull, before the seal, put it with the others.
    for (const name of into === dir ? [] : [file, file + DRAFT_SUFFIX])
      if (existsSync(join(dir, name)) && !existsSync(join(into, name)))
        await rename(join(dir, name), join(into, name));
    await this.#fetch(bucket, file, into);
  }

  async #fetch(bucket: Bucket, file: string, into: string): Promise<void> {
    const remote = this.#entry.files.get(file);
    if (!remote || this.#done.has(file)) return;
    const onBytes = (total: number) => {
      this.#bytes += total - (this.#bytesOf.get(file) ?? 0);
      this.#bytesOf.set(file, total);
      this.#onProgress(this.#bytes / Math.max(1, this.#entry.flight.bytes));
    };
    await download(
      join(into, file),
      remote,
      (from) => readChunks(bucket, this.#window, remote, from),
      onBytes,
    );
    this.#done.add(file);
    onBytes(remote.bytes);
  }
}
