import { setTimeout as sleep } from 'node:timers/promises';
import {
  CompanionError,
  errorMessage,
  FleetConfig,
  resolveConfig,
  systemClock,
  type FlightStore,
  type LinkView,
  type Logger,
  type VehicleStatus,
} from '@flight-companion/contracts';
import { createLogger, RateLimit } from '@flight-companion/logging';
import { Backoff, withTimeout } from '@flight-companion/runtime';
import { jetstream } from '@nats-io/jetstream';
import { Kvm } from '@nats-io/kv';
import type { NatsConnection } from '@nats-io/transport-node';
import { Bucket } from './bucket.js';
import { redactFleetConfig } from './config.js';
import { connectToFleet, REQUEST_TIMEOUT_MS } from './connection.js';
import { STATUS_BUCKET } from './names.js';
import { Uploader } from './uploader.js';

const SCAN_PERIOD_MS = 2000;
const RETRY_BACKOFF = { firstMs: 250, stepMs: 250, maxMs: 10_000, stableAfterMs: 10_000 };
const LAST_STATUS_MS = 400;

export interface FleetUplinkOptions {
  config: Pick<FleetConfig, 'urls' | 'vehicle_id'> & Partial<FleetConfig>;
  /** For a flights folder, `openFlightStore(dir)` from @flight-companion/fdr-store. */
  store: FlightStore;
  /** Without it, or while it returns undefined, no status is sent. */
  status?: (() => Omit<VehicleStatus, 'status_version' | 'pending_flights'> | undefined) | undefined;
  /** With it, the uplink is a capability that rests while the link is offline. */
  link?: Pick<LinkView, 'register' | 'reportFailure'> | undefined;
  logger?: Logger | undefined;
}

/** Keeps a vehicle's flights and status on the fleet's server. Give it a thread or a process of its own. */
export class FleetUplink {
  readonly #options: FleetUplinkOptions;
  readonly #config: FleetConfig;
  readonly #vehicleId: string;
  readonly #logger: Logger;
  readonly #uploader: Uploader;
  readonly #failures = new RateLimit(systemClock, 60);
  #unregister: (() => void) | undefined;
  #sendStatus: (() => Promise<void>) | undefined;
  #isWithdrawn = false;
  #isStarted = false;
  #working: { abort: AbortController; done: Promise<void> } | undefined;

  constructor(options: FleetUplinkOptions) {
    const config = (this.#config = resolveConfig(FleetConfig, options.config, 'The fleet config'));
    redactFleetConfig(config);
    if (config.vehicle_id === undefined)
      throw new CompanionError('invalid_config', 'The fleet config needs a vehicle_id to upload under.');
    this.#options = options;
    this.#vehicleId = config.vehicle_id;
    this.#logger = options.logger ?? createLogger({ component: 'fleet_uplink' });
    this.#uploader = new Uploader(options.store, this.#logger, config.max_bytes_per_s);
  }

  /** Keeps trying, whatever fails, until `stop`. */
  start(): void {
    if (this.#isStarted) return;
    this.#isStarted = true;
    const setWithdrawn = (isWithdrawn: boolean) => () => {
      this.#isWithdrawn = isWithdrawn;
      this.#adjust();
    };
    const { requires_internet } = this.#config;
    this.#unregister = this.#options.link?.register({
      name: 'fleet_uplink',
      requires_internet,
      onWithdrawn: setWithdrawn(true),
      onRestored: setWithdrawn(false),
    });
    this.#adjust();
  }

  /** Sends a last status, if that takes under 400 ms. */
  async stop(): Promise<void> {
    this.#isStarted = this.#isWithdrawn = false;
    this.#unregister?.();
    await withTimeout(LAST_STATUS_MS, this.#sendStatus?.()).catch(() => undefined);
    this.#adjust();
    await this.#working?.done;
  }

  /** One connection and one pass, in place of `start`. Resolves with how many sealed flights are still not uploaded. */
  async uploadOnce(): Promise<number> {
    await this.#connected(new AbortController().signal, (connection, signal) =>
      this.#upload(connection, signal, false),
    );
    return this.#uploader.pendingFlights;
  }

  #adjust(): void {
    const previous = this.#working;
    if (!this.#isStarted || this.#isWithdrawn) return previous?.abort.abort();
    if (previous && !previous.abort.signal.aborted) return;
    const abort = new AbortController();
    this.#working = {
      abort,
      done: (previous?.done ?? Promise.resolve()).then(() => this.#work(abort.signal)),
    };
  }

  async #work(stop: AbortSignal): Promise<void> {
    const isStopped = () => stop.aborted;
    const backoff = new Backoff(RETRY_BACKOFF);
    while (!isStopped()) {
      const startMs = performance.now();
      try {
        // First, so that no status says that nothing is waiting before anyone has looked.
        await this.#uploader.count();
        await this.#connected(stop, (connection, signal) =>
          Promise.race([this.#upload(connection, signal, true), this.#report(connection, signal)]),
        );
      } catch (error) {
        if (isStopped()) return;
        const count = this.#failures.hit();
        if (count > 0)
          this.#logger.warn(
            'fleet.failed',
            `The uplink has failed, and keeps trying: ${errorMessage(error)}`,
            { count },
          );
        this.#options.link?.reportFailure();
      }
      const delayMs = backoff.next(performance.now() - startMs);
      // The jitter keeps a fleet from coming back all at once.
      await sleep(delayMs * (0.5 + Math.random() / 2), undefined, { signal: stop }).catch(() => undefined);
    }
  }

  /** Runs `work` until it ends, the connection closes, or `stop` aborts. */
  async #connected(
    stop: AbortSignal,
    work: (connection: NatsConnection, signal: AbortSignal) => Promise<void>,
  ): Promise<void> {
    const connection = await connectToFleet(this.#config);
    const over = new AbortController();
    const close = () => void connection.close();
    stop.addEventListener('abort', close);
    try {
      stop.throwIfAborted();
      const closed = connection
        .closed()
        .then((error) => Promise.reject(error ?? new Error('the connection was closed')));
      await Promise.race([work(connection, over.signal), closed]);
    } finally {
      stop.removeEventListener('abort', close);
      over.abort();
      close();
    }
  }

  async #upload(connection: NatsConnection, signal: AbortSignal, keepsGoing: boolean): Promise<void> {
    const bucket = await Bucket.open(connection, this.#vehicleId, this.#config.replicas);
    const remote = new Map((await bucket.files({ sweep: true })).map((file) => [file.name, file]));
    this.#logger.info('fleet.connected', `Connected to the fleet at ${connection.getServer()}.`, {
      vehicle_id: this.#vehicleId,
    });
    await this.#uploader.pass(bucket, remote, signal);
    while (keepsGoing) {
      await sleep(SCAN_PERIOD_MS, undefined, { signal });
      await this.#uploader.pass(bucket, remote, signal);
    }
  }

  async #report(connection: NatsConnection, signal: AbortSignal): Promise<void> {
    const { replicas, status_period_s } = this.#config;
    const statuses = await new Kvm(jetstream(connection, { timeout: REQUEST_TIMEOUT_MS })).create(
      STATUS_BUCKET,
      { history: 1, replicas },
    );
    const send = async () => {
      const status = this.#options.status?.();
      if (!status || signal.aborted) return;
      const { pendingFlights, openFlights } = this.#uploader;
      const pending_flights = pendingFlights + Math.max(0, openFlights - Number(status.is_recording));
      await statuses.put(
        this.#vehicleId,
        JSON.stringify({ status_version: 1, ...status, pending_flights } satisfies VehicleStatus),
      );
    };
    this.#sendStatus = send;
    for (;;) {
      await send();
      await sleep(status_period_s * 1000, undefined, { signal });
    }
  }
}
