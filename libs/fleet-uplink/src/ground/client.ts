import { CompanionError, FleetConfig, resolveConfig } from '@flight-companion/contracts';
import type { NatsConnection } from '@nats-io/transport-node';
import { Bucket } from '../server/bucket.js';
import { connectToFleet } from '../server/connection.js';
import { throughDrops } from '../server/reconnect.js';
import { ApiCode, apiCode } from '../server/refusal.js';
import { Session, SilenceError } from '../server/session.js';
import { Window } from '../server/window.js';
import { Catalog, type Entry, type RemoteFlight } from './catalog.js';
import { choose, folderFor, isNamed, Pull } from './pull.js';
import { listVehicles, vehicleIds, type Vehicle } from './vehicles.js';

/** Pings wait behind a long listing, and each request watches for silence by itself. */
const MAX_PINGS_OUT = 60;

/**
 * The ground's side: lists vehicles and flights, and fetches flights. It writes nothing on the server.
 * Each call carries on through drops, and rejects with `unreachable` once nothing has got through for 30 s.
 */
export class FleetClient {
  readonly #config: FleetConfig;
  readonly #window = new Window();
  #connection: NatsConnection;
  #reconnecting: Promise<void> | undefined;
  #progressAtMs = 0;
  #isClosed = false;

  static async connect(config: Pick<FleetConfig, 'urls'> & Partial<FleetConfig>): Promise<FleetClient> {
    const resolved = resolveConfig(FleetConfig, config, 'The fleet config');
    return new FleetClient(resolved, await connectToFleet(resolved, MAX_PINGS_OUT));
  }

  private constructor(config: FleetConfig, connection: NatsConnection) {
    this.#config = config;
    this.#connection = connection;
  }

  vehicles(nowMs = Date.now()): Promise<Vehicle[]> {
    return this.#persist((session) => listVehicles(session, nowMs));
  }

  /** Oldest first, also where the numbers have restarted. Without a vehicle, those of all. */
  async flights(vehicleId?: string): Promise<RemoteFlight[]> {
    const ids = vehicleId === undefined ? (await this.#persist(vehicleIds)).withBucket : [vehicleId];
    const flights: RemoteFlight[] = [];
    for (const id of ids) for (const { flight } of await this.#list(id)) flights.push(flight);
    return flights;
  }

  /**
   * Fetches a flight (a number, an id or `latest`) into `outDir/<vehicle>/flight-<number>`, checking each file's hash.
   * If another flight has that folder, it goes into `outDir/<vehicle>/<id>/flight-<number>`.
   * What is already there is not fetched again, even of a file that was cut off.
   */
  async pull(
    vehicleId: string,
    which: string,
    outDir: string,
    onProgress?: (fraction: number) => void,
  ): Promise<RemoteFlight & { dir: string }> {
    const entries = await this.#list(
      vehicleId,
      which === 'latest' ? undefined : (...each) => isNamed(which, ...each),
    );
    const entry = choose(entries, vehicleId, which);
    const dir = folderFor(entry, entries, outDir);
    const pull = new Pull(entry, dir, this.#window, (fraction) => {
      this.#onProgress();
      onProgress?.(fraction);
    });
    await this.#persist((session) => pull.run(new Bucket(session, vehicleId)));
    return { ...entry.flight, dir };
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.#connection.close();
  }

  #list(vehicleId: string, which?: Parameters<Catalog['list']>[1]): Promise<Entry[]> {
    const catalog = new Catalog(vehicleId, this.#window, () => this.#onProgress());
    return this.#persist((session) =>
      catalog.list(new Bucket(session, vehicleId), which).catch((error: unknown) => {
        if (apiCode(error) !== ApiCode.streamNotFound) throw error;
        throw new CompanionError(
          'not_found',
          `The server knows no vehicle ${vehicleId}. "companion fleet status" lists them.`,
        );
      }),
    );
  }

  #onProgress(): void {
    this.#progressAtMs = performance.now();
  }

  #persist<T>(work: (session: Session) => Promise<T>): Promise<T> {
    const attempt = async () => {
      if (this.#connection.isClosed() && !this.#isClosed)
        await (this.#reconnecting ??= this.#reconnect().finally(() => (this.#reconnecting = undefined)));
      const connection = this.#connection;
      return work(await Session.on(connection)).catch((error: unknown) => {
        if (error instanceof SilenceError) void connection.close();
        throw error;
      });
    };
    this.#onProgress();
    return throughDrops(attempt, () => (this.#isClosed ? undefined : this.#progressAtMs));
  }

  async #reconnect(): Promise<void> {
    this.#connection = await connectToFleet(this.#config, MAX_PINGS_OUT);
    if (this.#isClosed) await this.#connection.close();
  }
}
