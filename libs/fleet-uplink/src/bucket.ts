import { jetstream, jetstreamManager, type JetStreamManager } from '@nats-io/jetstream';
import { Objm, type ObjectInfo, type ObjectStore } from '@nats-io/obj';
import type { NatsConnection } from '@nats-io/transport-node';
import { REQUEST_TIMEOUT_MS } from './connection.js';
import { bucketOf } from './names.js';

const CHUNK_BYTES = 65_536;
/** How many messages are asked for at once. */
const WINDOW = 16;

export interface RemoteFile {
  readonly name: string;
  readonly bytes: number;
  /** In hex. */
  readonly sha256: string;
}

const toRemoteFile = ({ name, size, digest }: ObjectInfo): RemoteFile => ({
  name,
  bytes: size,
  sha256: Buffer.from(digest.replace('SHA-256=', ''), 'base64url').toString('hex'),
});

/**
 * One vehicle's object store. It reads by asking the stream for messages, where the library would make a consumer:
 * for minutes after a node has died, a cluster still places consumers on it.
 */
export class Bucket {
  readonly #store: ObjectStore;
  readonly #manager: JetStreamManager;
  readonly #name: string;

  /** With `replicas`, it is made if it is not there. */
  static async open(connection: NatsConnection, vehicleId: string, replicas?: number): Promise<Bucket> {
    const name = bucketOf(vehicleId);
    const options = { timeout: REQUEST_TIMEOUT_MS };
    const stores = new Objm(jetstream(connection, options));
    const store = await (replicas === undefined ? stores.open(name) : stores.create(name, { replicas }));
    return new Bucket(store, await jetstreamManager(connection, options), name);
  }

  private constructor(store: ObjectStore, manager: JetStreamManager, name: string) {
    this.#store = store;
    this.#manager = manager;
    this.#name = name;
  }

  /** The files of which the server holds every chunk. `sweep` also deletes the chunks of uploads that were cut off. */
  async files({ sweep = false } = {}): Promise<RemoteFile[]> {
    const counts = await this.#messageCounts('>');
    const objects = await this.#describe(
      [...counts.keys()].filter((subject) => subject.startsWith(this.#subject('M.'))),
    );
    const inUse = new Set(objects.map(({ nuid }) => this.#subject(`C.${nuid}`)));
    for (const filter of sweep ? counts.keys() : []) {
      if (filter.startsWith(this.#subject('C.')) && !inUse.has(filter))
        await this.#manager.streams.purge(this.#stream, { filter });
    }
    return objects
      .filter(({ nuid, chunks }) => (counts.get(this.#subject(`C.${nuid}`)) ?? 0) === chunks)
      .map(toRemoteFile);
  }

  async put(name: string, content: AsyncIterable<Uint8Array>): Promise<RemoteFile> {
    const chunks = content[Symbol.asyncIterator]();
    const stream = new ReadableStream<Uint8Array>({
      async pull(controller) {
        const next = await chunks.next();
        if (next.done) controller.close();
        else controller.enqueue(next.value);
      },
    });
    try {
      const info = await this.#store.put({ name, options: { max_chunk_size: CHUNK_BYTES } }, stream);
      const stored = (await this.#messageCounts(`C.${info.nuid}`)).get(this.#subject(`C.${info.nuid}`)) ?? 0;
      if (stored !== info.chunks)
        throw new Error(`the server holds ${stored} of the ${info.chunks} chunks of ${name}`);
      return toRemoteFile(info);
    } finally {
      await chunks.return?.();
    }
  }

  async *get(name: string): AsyncGenerator<Uint8Array, void> {
    const info = await this.#store.info(name);
    if (!info || info.deleted) throw new Error(`${name} is no longer on the server`);
    const next_by_subj = this.#subject(`C.${info.nuid}`);
    const fetch = (seq: number) =>
      this.#manager.streams.getMessage(this.#stream, { seq, next_by_subj } as { seq: number });
    for (let left = info.chunks, last = 0; left > 0;) {
      // A file's chunks mostly follow one another, so several can be asked for at once. Repeats are skipped.
      const guesses = Array.from(
        { length: last === 0 ? 1 : Math.min(left, WINDOW) },
        (_, index) => last + 1 + index,
      );
      for (const message of await Promise.all(guesses.map(fetch))) {
        if (!message) throw new Error(`part of ${name} is no longer on the server`);
        if (message.seq <= last) continue;
        last = message.seq;
        left--;
        yield message.data;
      }
    }
  }

  async #describe(subjects: readonly string[]): Promise<ObjectInfo[]> {
    const objects: ObjectInfo[] = [];
    for (let at = 0; at < subjects.length; at += WINDOW) {
      const asked = subjects
        .slice(at, at + WINDOW)
        .map((last_by_subj) => this.#manager.streams.getMessage(this.#stream, { last_by_subj }));
      for (const message of await Promise.all(asked)) if (message) objects.push(message.json<ObjectInfo>());
    }
    return objects.filter(({ deleted }) => !deleted);
  }

  get #stream(): string {
    return `OBJ_${this.#name}`;
  }

  #subject(suffix: string): string {
    return `$O.${this.#name}.${suffix}`;
  }

  async #messageCounts(suffix: string): Promise<Map<string, number>> {
    const { state } = await this.#manager.streams.info(this.#stream, {
      subjects_filter: this.#subject(suffix),
    });
    return new Map(Object.entries(state.subjects ?? {}));
  }
}
