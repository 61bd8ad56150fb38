import { CompanionError } from '@flight-companion/contracts';
import { afterAwake } from '@flight-companion/runtime';
import { jetstreamManager, type JetStreamClient, type JetStreamManager } from '@nats-io/jetstream';
import { RequestError, type NatsConnection } from '@nats-io/transport-node';
import { bytesReadOn } from './connection.js';

const SILENCE_MS = 10_000;
/** More than pings and statuses bring in that time, so a long answer is on its way. */
const ANSWERING_BYTES = 4096;
/** A request waits behind all that was sent before it, so this only backs up the watch for silence. */
export const REQUEST_LIMIT_MS = 600_000;

interface Api {
  readonly connection: NatsConnection;
  readonly manager: JetStreamManager;
  readonly client: JetStreamClient;
}

export class SilenceError extends Error {
  constructor() {
    super(`the server has not answered for ${SILENCE_MS / 1000} s`);
  }
}

/** Requests on one connection. They all fail once no answer has been arriving for 10 s, however slow the link is. */
export class Session {
  readonly #api: Api;
  readonly #waiting = new Set<(error: unknown) => void>();
  #cancelWatch: (() => void) | undefined;

  /** It costs no round trip. */
  static async on(connection: NatsConnection): Promise<Session> {
    const manager = await jetstreamManager(connection, { timeout: REQUEST_LIMIT_MS, checkAPI: false });
    return new Session({ connection, manager, client: manager.jetstream() });
  }

  private constructor(api: Api) {
    this.#api = api;
  }

  get isClosed(): boolean {
    return this.#api.connection.isClosed();
  }

  ask<T>(request: (api: Api) => Promise<T>): Promise<T> {
    return new Promise((done, fail) => {
      const answer = request(this.#api);
      if (this.#waiting.add(fail).size === 1) this.#watch();
      void answer
        .then(done, (error: unknown) => fail(this.#explained(error as Error)))
        .finally(() => {
          this.#waiting.delete(fail);
          this.#watch();
        });
    });
  }

  /** Nobody answers during a cluster's election too, which passes. */
  #explained(error: Error): Error {
    const { cause } = error;
    return cause instanceof RequestError && cause.isNoResponders() && !this.#api.connection.info?.jetstream
      ? new CompanionError('refused', "The fleet's server has no JetStream. Start it with --jetstream.")
      : error;
  }

  #watch(): void {
    this.#cancelWatch?.();
    if (this.#waiting.size === 0) return;
    const bytesBefore = bytesReadOn(this.#api.connection);
    this.#cancelWatch = afterAwake(SILENCE_MS, () => {
      if (bytesReadOn(this.#api.connection) - bytesBefore > ANSWERING_BYTES) return this.#watch();
      for (const fail of this.#waiting) fail(new SilenceError());
      this.#waiting.clear();
    });
  }
}
