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
  type UploadStatus,
  type VehicleStatus,
} from '@flight-companion/contracts';
import { createLogger, RateLimit } from '@flight-companion/logging';
import { withTimeout } from '@flight-companion/runtime';
import type { NatsConnection } from '@nats-io/transport-node';
import { redactFleetConfig } from '../config.js';
import { whileConnected } from '../server/connection.js';
import { reconnectDelayMs, throughDrops } from '../server/reconnect.js';
import { asRefusal } from '../server/refusal.js';
import { Backlog } from './backlog.js';
import { Refusals } from './refusals.js';
import { StatusSender } from './status-sender.js';
import { SCAN_PERIOD_MS, Uploader } from './uploader.js';

const LAST_STATUS_MS = 400;
/** A connection that lasted this long worked, even if it had nothing to carry. */
const STABLE_MS = 10_000;

/** What a {@link FleetUplink} sends, and to which server. */
export interface FleetUplinkOptions {
  config: Pick<FleetConfig, 'urls' | 'vehicle_id'> & Partial<FleetConfig>;
  /**
   * The flights to upload. For a folder, use
   * {@link @flight-companion/fdr-store!openFlightStore | openFlightStore}.
   */
  store: FlightStore;
  /** Returns the vehicle's status. Without it, or while it returns undefined, no status is sent. */
  status?: (() => Omit<VehicleStatus, 'status_version' | 'pending_flights'> | undefined) | undefined;
  /**
   * A link monitor. With it, uploading pauses while the link is offline, unless `requires_internet` is false.
   */
  link?: Pick<LinkView, 'register' | 'reportFailure'> | undefined;
  /** Default: JSON lines on standard output. */
  logger?: Logger | undefined;
}

const pause = (ms: number, signal: AbortSignal) => sleep(ms, undefined, { signal }).catch(() => undefined);

/**
 * Uploads a vehicle's flights and status to the fleet's server, and carries on inside a file after a dropped
 * connection or a restart. Give it a thread or a process of its own, since reading the flights can block.
 */
export class FleetUplink {
  readonly #options: FleetUplinkOptions;
  readonly #config: FleetConfig;
  readonly #logger: Logger;
  readonly #backlog: Backlog;
  readonly #uploader: Uploader;
  readonly #statuses: StatusSender;
  /** A server that refuses the status as well as the flights is logged once. */
  readonly #refusalWarnings = new RateLimit(systemClock, 10);
  readonly #refusals = new Refusals((reason) =>
    this.#warnRefused(`${reason} The flights stay on the vehicle until then.`),
  );
  readonly #statusRefusals = new Refusals((reason) => {
    if (this.#refusals.reason === undefined)
      this.#warnRefused(`${reason} The status is not sent until then.`);
  });
  readonly #failures = new RateLimit(systemClock, 60);
  #unregister: (() => void) | undefined;
  #scanTimer: NodeJS.Timeout | undefined;
  #connection: NatsConnection | undefined;
  /** Why there is no connection, or why uploading failed although the last one held. */
  #failure: { message: string; isOfLink: boolean } | undefined;
  #isWithdrawn = false;
  #isStarted = false;
  #isUploadingOnce = false;
  #working: { abort: AbortController; done: Promise<void> } | undefined;

  /**
   * Checks the config, and connects to nothing yet.
   *
   * @throws `invalid_config` if a setting is not valid, or `vehicle_id` is missing.
   */
  constructor(options: FleetUplinkOptions) {
    const config = resolveConfig(FleetConfig, options.config, 'The fleet config');
    this.#config = config;
    redactFleetConfig(config);
    if (config.vehicle_id === undefined)
      throw new CompanionError('invalid_config', 'The fleet config needs a vehicle_id to upload under.');
    this.#options = options;
    this.#logger = options.logger ?? createLogger({ component: 'fleet_uplink' });
    this.#backlog = new Backlog(options.store, this.#logger);
    this.#uploader = new Uploader(config.vehicle_id, config, this.#backlog, this.#refusals, this.#logger);
    this.#statuses = new StatusSender(config.vehicle_id, config, this.#logger);
  }

  /** Begins to upload in the background. It keeps trying, whatever fails, until {@link FleetUplink.stop}. */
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
    const scan = () => void this.#backlog.scan().catch((error: unknown) => this.#onFailure(error, false));
    this.#scanTimer = setInterval(scan, SCAN_PERIOD_MS).unref();
    this.#adjust();
  }

  /** Stops uploading and disconnects. It first sends a last status, if that takes under 400 ms. */
  async stop(): Promise<void> {
    this.#isWithdrawn = false;
    this.#isStarted = false;
    this.#unregister?.();
    clearInterval(this.#scanTimer);
    const connection = this.#connection;
    if (connection)
      await withTimeout(LAST_STATUS_MS, this.#sendLastStatus(connection)).catch(() => undefined);
    this.#adjust();
    await this.#working?.done;
  }

  /**
   * Uploads what there is now, and then disconnects. Use it in place of `start`. It reconnects after a drop.
   *
   * @returns How many finished flights are still not uploaded.
   * @throws `refused` if the server is full or denies the upload.
   * @throws `unreachable` if it cannot connect at first, or nothing has got through for 30 s.
   */
  async uploadOnce(): Promise<number> {
    const startMs = performance.now();
    let connectedAtMs: number | undefined;
    const upload = async (connection: NatsConnection, signal: AbortSignal) => {
      connectedAtMs ??= startMs;
      this.#connection = connection;
      this.#isUploadingOnce = true;
      try {
        await Promise.race([this.#uploader.finish(connection, signal), this.#report(connection, signal)]);
      } finally {
        this.#connection = undefined;
        this.#isUploadingOnce = false;
        await this.#sendLastStatus(connection).catch(() => undefined);
      }
    };
    await this.#backlog.scan();
    await throughDrops(
      () => whileConnected(this.#config, new AbortController().signal, upload),
      () => connectedAtMs && Math.max(connectedAtMs, this.#uploader.progressAtMs),
    );
    return this.#backlog.sealedCount;
  }

  /** Returns what the uplink is doing, and what keeps it from uploading. */
  current(): UploadStatus {
    const refusal = this.#refusals.reason;
    const { pending, sealedCount } = this.#backlog;
    const isRecording = this.#options.status?.()?.is_recording ?? false;
    return {
      state: this.#state(),
      problem:
        (this.#failure?.isOfLink ? undefined : refusal) ??
        this.#failure?.message ??
        this.#backlog.problem ??
        this.#statusRefusals.reason ??
        pending.find(({ problem }) => problem)?.problem ??
        null,
      pending_flights: Math.max(sealedCount, pending.length - Number(isRecording)),
      is_id_shared: this.#statuses.isIdShared,
    };
  }

  #state(): UploadStatus['state'] {
    if (!this.#isStarted && !this.#isUploadingOnce) return 'stopped';
    if (this.#isWithdrawn) return 'resting';
    if (this.#refusals.reason !== undefined && !this.#failure?.isOfLink) return 'refused';
    if (this.#failure ?? this.#backlog.problem) return 'failing';
    if (!this.#connection) return 'connecting';
    return this.#backlog.hasWork ? 'uploading' : 'idle';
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
    let workedAtMs = performance.now();
    while (!isStopped()) {
      const startMs = performance.now();
      const attempt = { wasConnected: false, isOfLink: true };
      let refusedForMs = 0;
      try {
        // First, so that no status says that nothing is waiting before anyone has looked.
        if (!this.#backlog.hasScanned) await this.#backlog.scan();
        await whileConnected(this.#config, stop, (connection, signal) => {
          attempt.wasConnected = true;
          return this.#use(connection, signal).finally(() => {
            attempt.isOfLink = connection.isClosed();
          });
        });
      } catch (error) {
        if (isStopped()) return;
        const refusal = asRefusal(error);
        if (refusal) {
          this.#failure = undefined;
          this.#refusals.onRefused(refusal);
          refusedForMs = this.#refusals.waitMs;
        } else {
          this.#onFailure(error, attempt.isOfLink);
          this.#options.link?.reportFailure();
        }
      } finally {
        this.#connection = undefined;
      }
      if (attempt.wasConnected && performance.now() - startMs > STABLE_MS) workedAtMs = performance.now();
      workedAtMs = Math.max(workedAtMs, this.#uploader.progressAtMs);
      await pause(refusedForMs || reconnectDelayMs(performance.now() - workedAtMs), stop);
    }
  }

  #warnRefused(message: string): void {
    if (this.#refusalWarnings.hit() > 0) this.#logger.warn('fleet.refused', message);
  }

  #onFailure(error: unknown, isOfLink: boolean): void {
    const count = this.#failures.hit();
    const message = errorMessage(error);
    this.#failure = { message, isOfLink };
    if (count > 0)
      this.#logger.warn('fleet.failed', `The uplink has failed, and keeps trying: ${message}`, { count });
  }

  #use(connection: NatsConnection, signal: AbortSignal): Promise<void> {
    this.#connection = connection;
    if (this.#failure?.isOfLink) this.#failure = undefined;
    const onWorking = () => {
      this.#failure = undefined;
    };
    return Promise.race([
      this.#uploader.keepUp(connection, signal, onWorking),
      this.#report(connection, signal),
    ]);
  }

  async #report(connection: NatsConnection, signal: AbortSignal): Promise<void> {
    for (;;) {
      const heard = connection.stats().inMsgs;
      try {
        await this.#statuses.send(connection, () => this.#status());
        this.#statusRefusals.onAccepted();
      } catch (error) {
        const refusal = asRefusal(error);
        if (refusal) this.#statusRefusals.onRefused(refusal);
        // On a slow link the status may only be waiting behind chunks.
        else if (connection.stats().inMsgs === heard) throw error;
      }
      await sleep(Math.max(this.#config.status_period_s * 1000, this.#statusRefusals.waitMs), undefined, {
        signal,
      });
    }
  }

  async #sendLastStatus(connection: NatsConnection): Promise<void> {
    if (!this.#options.status) return;
    await this.#backlog.scan();
    await this.#statuses.send(connection, () => this.#status(), true);
  }

  #status(): VehicleStatus | undefined {
    const status = this.#options.status?.();
    if (!status) return undefined;
    const { pending_flights, ...upload } = this.current();
    return { status_version: 1, ...status, pending_flights, upload, period_s: this.#config.status_period_s };
  }
}
