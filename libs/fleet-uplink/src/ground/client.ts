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
 * Lists the fleet's vehicles and flights, and downloads flights, for a ground station. It writes nothing on
 * the server. Each call reconnects if the connection drops, and rejects with `unreachable` once nothing has
 * got through for 30 s.
 *
 * @example
 * ```ts
 * import { FleetClient } from '@flight-companion/fleet-uplink';
 *
 * const fleet = await FleetClient.connect({ urls: ['nats://127.0.0.1:4222'] });
 * const { dir } = await fleet.pull('drone-7', 'latest', 'downloads');
 * console.log(dir);
 * await fleet.close();
 * ```
 */
export class FleetClient {
  readonly #config: FleetConfig;
  readonly #window = new Window();
  #connection: NatsConnection;
  #reconnecting: Promise<void> | undefined;
  #progressAtMs = 0;
  #isClosed = false;

  /**
   * Connects to one of the NATS servers in `urls`.
   *
   * @throws `invalid_config` for a bad setting, or `unreachable` if no server accepts the connection.
   */
  static async connect(config: Pick<FleetConfig, 'urls'> & Partial<FleetConfig>): Promise<FleetClient> {
    const resolved = resolveConfig(FleetConfig, config, 'The fleet config');
    return new FleetClient(resolved, await connectToFleet(resolved, MAX_PINGS_OUT));
  }

  private constructor(config: FleetConfig, connection: NatsConnection) {
    this.#config = config;
    this.#connection = connection;
  }

  /**
   * Lists the vehicles that the server knows, in the order of their ids.
   *
   * @param nowMs - The time against which each status's age is judged. Default: `Date.now()`.
   */
  vehicles(nowMs = Date.now()): Promise<Vehicle[]> {
    return this.#persist((session) => listVehicles(session, nowMs));
  }

  /**
   * Lists one vehicle's flights, or without an id every vehicle's. A vehicle's flights come oldest first,
   * even if its flight numbers have started again.
   *
   * @throws `not_found` if the server does not know the vehicle.
   */
  async flights(vehicleId?: string): Promise<RemoteFlight[]> {
    const ids = vehicleId === undefined ? (await this.#persist(vehicleIds)).withBucket : [vehicleId];
    const flights: RemoteFlight[] = [];
    for (const id of ids) for (const { flight } of await this.#list(id)) flights.push(flight);
    return flights;
  }

  /**
   * Downloads a flight into `outDir/<vehicle>/flight-<number>`, and checks each file's hash. If another
   * flight has that folder, it goes into `outDir/<vehicle>/<id>/flight-<number>`. What is already there is
   * not fetched again, so a download that was cut off carries on where it stopped.
   *
   * @param which - The flight's number, its id, or `latest`.
   * @param onProgress - Called with the share that is done, from 0 to 1.
   * @throws `not_found` or `flight_not_found` if the server does not have the vehicle or the flight.
   * @throws `flight_damaged` if a file does not match its hash.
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

  /** Closes the connection for good, so that the process can exit. */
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
      if (this.#connection.isClosed() && !this.#isClosed) {
        this.#reconnecting ??= this.#reconnect().finally(() => {
          this.#reconnecting = undefined;
        });
        await this.#reconnecting;
      }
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
