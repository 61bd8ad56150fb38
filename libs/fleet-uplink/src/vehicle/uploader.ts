import { setTimeout as sleep } from 'node:timers/promises';
import type { FleetConfig, Logger } from '@flight-companion/contracts';
import type { NatsConnection } from '@nats-io/transport-node';
import { Bucket } from '../server/bucket.js';
import { asRefusal } from '../server/refusal.js';
import { Session } from '../server/session.js';
import { createBucket } from '../server/streams.js';
import { Window } from '../server/window.js';
import type { Backlog } from './backlog.js';
import { Pace } from './pace.js';
import type { Refusals } from './refusals.js';
import { UploadPass } from './upload-pass.js';

export const SCAN_PERIOD_MS = 2000;
/** A command gives up on passes that achieve nothing for this long. */
const STUCK_MS = 150_000;
/** Resuming without a lookup repeats part of a window, which is worth it only if connections carry several. */
const MIN_WINDOWS = 3;

/** Two senders that stopped for each other must not retry at the same moment. */
const betweenPasses = (signal: AbortSignal) =>
  sleep(SCAN_PERIOD_MS * (0.5 + Math.random() / 2), undefined, { signal });

/** Makes passes over the backlog. What it has learnt of the link and the bucket outlasts a connection. */
export class Uploader {
  /** When the server last took or confirmed anything, by `performance.now()`. */
  progressAtMs = -Infinity;
  readonly #refusals: Refusals;
  readonly #vehicleId: string;
  readonly #replicas: number;
  readonly #backlog: Backlog;
  readonly #logger: Logger;
  readonly #window = new Window();
  readonly #pace: Pace;
  #deliveredBeforePass = 0;
  #hasBucket = false;
  #announced: NatsConnection | undefined;

  constructor(
    vehicleId: string,
    { replicas, max_bytes_per_s }: FleetConfig,
    backlog: Backlog,
    refusals: Refusals,
    logger: Logger,
  ) {
    this.#vehicleId = vehicleId;
    this.#replicas = replicas;
    this.#backlog = backlog;
    this.#logger = logger;
    this.#pace = new Pace(max_bytes_per_s);
    this.#refusals = refusals;
  }

  /** Ends only by throwing. It waits out a refusal on the same connection, which the status needs. */
  async keepUp(connection: NatsConnection, signal: AbortSignal, onWorking: () => void): Promise<void> {
    for (;;) {
      await sleep(this.#refusals.waitMs, undefined, { signal });
      try {
        if (await this.#pass(connection, signal, onWorking)) await betweenPasses(signal);
      } catch (error) {
        const refusal = asRefusal(error);
        if (!refusal) throw error;
        this.#refusals.onRefused(refusal);
      }
    }
  }

  /** Until all is sent that can be, also what another sender had in hand. */
  async finish(connection: NatsConnection, signal: AbortSignal): Promise<void> {
    const startMs = performance.now();
    try {
      for (;;) {
        await this.#pass(connection, signal, () => undefined);
        if (performance.now() - Math.max(startMs, this.progressAtMs) > STUCK_MS) return;
        if (this.#backlog.hasWork) await betweenPasses(signal);
        else {
          await this.#backlog.scan();
          // A flight that is being recorded would never let it end.
          if (!this.#backlog.pending.some(({ mayBeMarked }) => mayBeMarked)) return;
        }
      }
    } catch (error) {
      this.#refusals.reason = asRefusal(error)?.message;
      throw error;
    }
  }

  async #pass(connection: NatsConnection, signal: AbortSignal, onWorking: () => void): Promise<boolean> {
    const bucket = new Bucket(await Session.on(connection), this.#vehicleId);
    const resumesWithoutLookup =
      this.#window.deliveredBytes - this.#deliveredBeforePass >= MIN_WINDOWS * this.#window.bytes;
    this.#deliveredBeforePass = this.#window.deliveredBytes;
    const onProgress = () => {
      this.progressAtMs = performance.now();
      this.#refusals.onAccepted();
      onWorking();
    };
    try {
      if (!this.#hasBucket) await createBucket(bucket.session, bucket.name, this.#replicas);
      this.#hasBucket = true;
      if (this.#announced !== connection)
        this.#logger.info('fleet.connected', `Connected to the fleet at ${connection.getServer()}.`, {
          vehicle_id: this.#vehicleId,
        });
      this.#announced = connection;
      const transfer = {
        bucket,
        window: this.#window,
        pace: this.#pace,
        isBackingOff: this.#refusals.reason !== undefined,
        resumesWithoutLookup,
        onProgress,
      };
      const isComplete = await new UploadPass(this.#backlog, transfer).run(signal);
      signal.throwIfAborted();
      this.#refusals.onAccepted();
      onWorking();
      return isComplete;
    } catch (error) {
      // It may have been deleted. After a mere drop, asking would cost two round trips of a short time in coverage.
      if (!connection.isClosed()) this.#hasBucket = false;
      throw error;
    }
  }
}
