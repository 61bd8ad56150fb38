import type { FleetConfig, Logger, VehicleStatus } from '@flight-companion/contracts';
import type { NatsConnection } from '@nats-io/transport-node';
import { statusSubject } from '../server/names.js';
import { ApiCode, apiCode } from '../server/refusal.js';
import { Session } from '../server/session.js';
import { createStatusBucket } from '../server/streams.js';

/** Another sender that is found twice in this time is another vehicle. Once can be our own last connection. */
const SHARED_WITHIN_MS = 180_000;

/** Keeps the vehicle's key in the status bucket, and notices if something else writes it too. */
export class StatusSender {
  readonly #vehicleId: string;
  readonly #replicas: number;
  readonly #logger: Logger;
  #hasBucket = false;
  #last: { connection: NatsConnection; sequence: number } | undefined;
  #overwrittenAtMs = [-Infinity, -Infinity];
  #hasWarned = false;

  constructor(vehicleId: string, { replicas }: FleetConfig, logger: Logger) {
    this.#vehicleId = vehicleId;
    this.#replicas = replicas;
    this.#logger = logger;
  }

  get isIdShared(): boolean {
    return this.#overwrittenAtMs.every((atMs) => performance.now() - atMs < SHARED_WITHIN_MS);
  }

  /** `status` is asked as late as can be. `isLast` spends no round trip on looking for another sender. */
  async send(
    connection: NatsConnection,
    status: () => VehicleStatus | undefined,
    isLast = false,
  ): Promise<void> {
    if (!status()) return;
    const session = await Session.on(connection);
    // A vehicle may not read the bucket. But a write can be made to fail unless the last one was its own.
    const expected = this.#last?.connection === connection && !isLast ? this.#last.sequence : undefined;
    const put = async (lastSubjectSequence?: number) => {
      const value = status();
      if (!value) return;
      this.#last = undefined;
      const { seq } = await session.ask(({ client }) =>
        client.publish(statusSubject(this.#vehicleId), JSON.stringify(value), {
          expect: { lastSubjectSequence },
        }),
      );
      this.#last = { connection, sequence: seq };
    };
    try {
      if (!this.#hasBucket) await createStatusBucket(session, this.#replicas);
      this.#hasBucket = true;
      await put(expected);
    } catch (error) {
      this.#hasBucket =
        apiCode(error) === ApiCode.wrongLastSequence || (this.#hasBucket && connection.isClosed());
      if (apiCode(error) !== ApiCode.wrongLastSequence) throw error;
      this.#onOverwritten();
      await put();
    }
  }

  #onOverwritten(): void {
    this.#overwrittenAtMs = [...this.#overwrittenAtMs.slice(1), performance.now()];
    if (this.#hasWarned || !this.isIdShared) return;
    this.#hasWarned = true;
    this.#logger.warn(
      'fleet.id_shared',
      `Another vehicle uses the vehicle_id ${this.#vehicleId}, as after cloning a card. The flights of both are kept, but each overwrites the other's status. Give each its own id.`,
      { vehicle_id: this.#vehicleId },
    );
  }
}
