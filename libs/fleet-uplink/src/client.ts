import { existsSync } from 'node:fs';
import { mkdir, readFile, rename } from 'node:fs/promises';
import { join } from 'node:path';
import {
  CompanionError,
  compileValidator,
  FleetConfig,
  resolveConfig,
  VehicleStatus,
} from '@flight-companion/contracts';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { Kvm } from '@nats-io/kv';
import type { NatsConnection } from '@nats-io/transport-node';
import { Bucket, type RemoteFile } from './bucket.js';
import { connectToFleet } from './connection.js';
import { download } from './download.js';
import { bucketOf, parseObjectName, STATUS_BUCKET, vehicleOfStream } from './names.js';

const UNHEARD_AFTER_S = 90;
const HASHES = 'manifest.sha256';
const statusValidator = compileValidator(VehicleStatus);

export interface Vehicle {
  readonly vehicle_id: string;
  /** By the server's clock, because a vehicle's may be wrong. Null if it has never sent a status. */
  readonly heard_at: string | null;
  /** Not heard for 90 s. */
  readonly is_unheard: boolean;
  /** Null also when it is of a newer release. */
  readonly status: VehicleStatus | null;
}

export interface RemoteFlight {
  readonly vehicle_id: string;
  readonly flight_number: number;
  readonly flight_id: string;
  /** Its hashes are there, and they are sent last. Otherwise the server has only its finished segments. */
  readonly is_sealed: boolean;
  readonly files: number;
  readonly bytes: number;
}

/** The ground's side: lists vehicles and flights, and fetches flights. It writes nothing on the server. */
export class FleetClient {
  readonly #connection: NatsConnection;

  static async connect(config: Pick<FleetConfig, 'urls'> & Partial<FleetConfig>): Promise<FleetClient> {
    return new FleetClient(await connectToFleet(resolveConfig(FleetConfig, config, 'The fleet config')));
  }

  private constructor(connection: NatsConnection) {
    this.#connection = connection;
  }

  async vehicles(nowMs = Date.now()): Promise<Vehicle[]> {
    const streams = await this.#streams();
    const statuses = streams.includes(`KV_${STATUS_BUCKET}`)
      ? await new Kvm(jetstream(this.#connection)).open(STATUS_BUCKET)
      : undefined;
    const vehicles: Vehicle[] = [];
    for (const vehicle_id of streams.flatMap((stream) => vehicleOfStream(stream) ?? []).sort()) {
      const found = await statuses?.get(vehicle_id);
      const entry = found?.operation === 'PUT' ? found : undefined;
      const is_unheard = !entry || nowMs - entry.created.getTime() >= UNHEARD_AFTER_S * 1000;
      vehicles.push({
        vehicle_id,
        heard_at: entry?.created.toISOString() ?? null,
        is_unheard,
        status: parseStatus(entry?.string()),
      });
    }
    return vehicles;
  }

  /** Oldest first. Without a vehicle, those of all. */
  async flights(vehicleId?: string): Promise<RemoteFlight[]> {
    const ids =
      vehicleId === undefined
        ? (await this.#streams()).flatMap((stream) => vehicleOfStream(stream) ?? []).sort()
        : [vehicleId];
    const flights: RemoteFlight[] = [];
    for (const id of ids) flights.push(...(await this.#contents(id)).flights.map(({ flight }) => flight));
    return flights;
  }

  /**
   * Fetches a flight (a number, an id or `latest`) into `outDir/<vehicle>/flight-<number>`, checking each file's hash.
   * Files that are already there are not fetched again.
   */
  async pull(
    vehicleId: string,
    which: string,
    outDir: string,
    onProgress?: (fraction: number) => void,
  ): Promise<RemoteFlight & { dir: string }> {
    const { bucket, flights } = await this.#contents(vehicleId);
    const named = flights.filter(
      ({ flight }) =>
        flight.flight_id === which || (/^\d+$/.test(which) && flight.flight_number === Number(which)),
    );
    const [found, other] = which === 'latest' ? flights.slice(-1) : named;
    if (!found)
      throw new CompanionError(
        'flight_not_found',
        flights.length === 0
          ? `The server has no flight of ${vehicleId} yet. Run "companion fleet push" on the vehicle, or wait for its next run.`
          : `The server has no flight ${which} of ${vehicleId}. "companion fleet flights" lists them.`,
      );
    if (other)
      throw new CompanionError(
        'flight_not_found',
        `${vehicleId} has more than one flight ${which}. Name it by its id.`,
      );
    const { flight, files } = found;
    const dir = join(outDir, vehicleId, `flight-${String(flight.flight_number).padStart(6, '0')}`);
    await mkdir(dir, { recursive: true });
    let doneBytes = 0;
    const fetch = async (file: string, into: string) => {
      const remote = files.get(file);
      const onBytes = (count: number) => onProgress?.((doneBytes += count) / flight.bytes);
      if (remote) await download(join(into, file), remote, () => bucket.get(remote.name), onBytes);
    };
    await fetch(HASHES, dir);
    const sealed = flight.is_sealed ? await readFile(join(dir, HASHES), 'utf8') : undefined;
    for (const file of [...files.keys()].filter((name) => name !== HASHES)) {
      // Segments that the vehicle sent in flight, and then deleted for space, are evidence too, but not part of the seal.
      const into = sealed === undefined || sealed.includes(` ${file}\n`) ? dir : `${dir}-deleted-segments`;
      await mkdir(into, { recursive: true });
      // An earlier pull, before the seal, put it with the others.
      if (into !== dir && existsSync(join(dir, file)) && !existsSync(join(into, file)))
        await rename(join(dir, file), join(into, file));
      await fetch(file, into);
    }
    return { ...flight, dir };
  }

  close(): Promise<void> {
    return this.#connection.close();
  }

  async #streams(): Promise<string[]> {
    const names: string[] = [];
    for await (const name of (await jetstreamManager(this.#connection)).streams.names()) names.push(name);
    return names;
  }

  async #contents(vehicle_id: string) {
    if (!(await this.#streams()).includes(`OBJ_${bucketOf(vehicle_id)}`)) {
      throw new CompanionError(
        'not_found',
        `The server knows no vehicle ${vehicle_id}. "companion fleet status" lists them.`,
      );
    }
    const bucket = await Bucket.open(this.#connection, vehicle_id);
    const groups = new Map<string, { number: number; files: Map<string, RemoteFile> }>();
    for (const remote of await bucket.files()) {
      const name = parseObjectName(remote.name);
      const group =
        name && (groups.get(name.flightId) ?? { number: name.number, files: new Map<string, RemoteFile>() });
      if (group) groups.set(name.flightId, group).get(name.flightId)?.files.set(name.file, remote);
    }
    const flights: { flight: RemoteFlight; files: Map<string, RemoteFile> }[] = [...groups].map(
      ([flight_id, { number, files }]) => {
        const bytes = [...files.values()].reduce((sum, file) => sum + file.bytes, 0);
        return {
          files,
          flight: {
            vehicle_id,
            flight_number: number,
            flight_id,
            is_sealed: files.has(HASHES),
            files: files.size,
            bytes,
          },
        };
      },
    );
    return { bucket, flights: flights.sort((a, b) => a.flight.flight_number - b.flight.flight_number) };
  }
}

function parseStatus(text: string | undefined): VehicleStatus | null {
  try {
    const status: unknown = JSON.parse(text ?? 'null');
    return statusValidator.is(status) ? status : null;
  } catch {
    return null;
  }
}
