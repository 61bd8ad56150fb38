import { attempt } from '@flight-companion/runtime';
import pMap from 'p-map';
import type { Bucket, RemoteFile } from '../server/bucket.js';
import { endingOfLabels, endingOfManifest, type Ending } from '../server/labels.js';
import { HASHES, MANIFEST, parseObjectName } from '../server/names.js';
import type { Window } from '../server/window.js';
import { inFlownOrder, type Evidence } from './chronology.js';
import { readChunks } from './read-chunks.js';

const DESCRIPTION_BYTES = 1024;
const ASKED_AT_ONCE = 512;
const MAX_MANIFEST_BYTES = 4 * 2 ** 20;

/** A flight of which the fleet's server has at least one whole file. */
export interface RemoteFlight {
  readonly vehicle_id: string;
  readonly flight_number: number;
  readonly flight_id: string;
  /** Whether its file of hashes, which is sent last, has arrived. If not, the server has only part of it. */
  readonly is_sealed: boolean;
  /** How many whole files of it the server has. */
  readonly files: number;
  /** The total size of those files. */
  readonly bytes: number;
  /** Null if the vehicle's clock had not been set. */
  readonly started_at: string | null;
  /** As in its manifest, such as `completed` or `crashed`. Null until the vehicle has said how it ended. */
  readonly outcome: string | null;
  readonly exit_reason: string | null;
  /** Null if no autopilot was heard at its end. */
  readonly is_armed_at_end: boolean | null;
  /** How many incidents the vehicle has told of, a bad ending among them. Null if its release did not say. */
  readonly incident_count: number | null;
  /** The summary of the first. */
  readonly first_incident: string | null;
}

export interface Entry extends Evidence {
  readonly flight: RemoteFlight;
  /** By their names in the flight's folder. */
  readonly files: ReadonlyMap<string, RemoteFile>;
}

/** Lists one vehicle's flights. It remembers what it has been told, so that a drop does not start it afresh. */
export class Catalog {
  readonly #vehicleId: string;
  readonly #window: Window;
  readonly #onProgress: () => void;
  readonly #described = new Map<string, RemoteFile | undefined>();
  readonly #endings = new Map<string, Ending>();
  #index: Awaited<ReturnType<Bucket['index']>> | undefined;

  constructor(vehicleId: string, window: Window, onProgress: () => void) {
    this.#vehicleId = vehicleId;
    this.#window = window;
    this.#onProgress = onProgress;
  }

  /** The flights that have a whole file, oldest first. With `which`, only those that share its number. */
  async list(bucket: Bucket, which?: (number: number, flightId: string) => boolean): Promise<Entry[]> {
    this.#index ??= await bucket.index();
    const { names, counts } = this.#index;
    const parsed = names.flatMap((name) => {
      const parts = parseObjectName(name);
      return parts ? [{ name, ...parts }] : [];
    });
    const numbers = new Set(
      parsed.filter((each) => which?.(each.number, each.flightId) ?? true).map(({ number }) => number),
    );
    const wanted = parsed.filter(({ number }) => numbers.has(number));
    const described = await pMap(wanted, ({ name }) => this.#describe(bucket, name), {
      concurrency: ASKED_AT_ONCE,
    });
    const groups = new Map<string, { number: number; flightId: string; files: Map<string, RemoteFile> }>();
    for (const [index, { number, flightId, file }] of wanted.entries()) {
      const remote = described[index];
      // A sender that was paused for minutes can add chunks after the last. They are never read.
      if (!remote || (counts.get(remote.run) ?? 0) < remote.chunks) continue;
      const group = groups.get(`${number} ${flightId}`) ?? {
        number,
        flightId,
        files: new Map<string, RemoteFile>(),
      };
      groups.set(`${number} ${flightId}`, group);
      group.files.set(file, remote);
    }
    const entries = await pMap(
      groups.values(),
      async ({ number, flightId, files }): Promise<Entry> => {
        const all = [...files.values()].sort((a, b) => a.sequence - b.sequence);
        const labels = (files.get(MANIFEST) ?? all.at(-1))?.labels ?? {};
        const manifest = labels.outcome === undefined ? files.get(MANIFEST) : undefined;
        const ending = manifest ? await this.#readEnding(bucket, manifest) : endingOfLabels(labels);
        const bytes = all.reduce((sum, file) => sum + file.bytes, 0);
        const identity = { vehicle_id: this.#vehicleId, flight_number: number, flight_id: flightId };
        return {
          flight: { ...identity, is_sealed: files.has(HASHES), files: files.size, bytes, ...ending },
          files,
          number,
          startedMs: ending.started_at === null ? undefined : Date.parse(ending.started_at),
          arrivedMs: all[0]?.storedAtMs ?? 0,
          numbering: labels.numbering,
          sender: labels.sender,
        };
      },
      { concurrency: ASKED_AT_ONCE },
    );
    return inFlownOrder(entries);
  }

  async #describe(bucket: Bucket, name: string): Promise<RemoteFile | undefined> {
    if (!this.#described.has(name)) {
      this.#described.set(
        name,
        (await this.#window.carry(DESCRIPTION_BYTES, () => bucket.describe(name))).file,
      );
      this.#onProgress();
    }
    return this.#described.get(name);
  }

  /** For a flight that was uploaded without labels. */
  async #readEnding(bucket: Bucket, manifest: RemoteFile): Promise<Ending> {
    const known = this.#endings.get(manifest.name);
    if (known) return known;
    const chunks: Uint8Array[] = [];
    if (manifest.bytes <= MAX_MANIFEST_BYTES)
      for await (const { data } of readChunks(bucket, this.#window, manifest)) chunks.push(data);
    const ending = endingOfManifest(attempt((): unknown => JSON.parse(Buffer.concat(chunks).toString())));
    this.#endings.set(manifest.name, ending);
    this.#onProgress();
    return ending;
  }
}
