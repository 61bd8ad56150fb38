import type { StoredMsg, StreamInfo } from '@nats-io/jetstream';
import type { ObjectInfo } from '@nats-io/obj';
import { headers } from '@nats-io/transport-node';
import { bucketOf } from './names.js';
import { ApiCode, apiCode } from './refusal.js';
import type { Session } from './session.js';

/** What the server says of a file. It is whole only if its chunks are there too. */
export interface RemoteFile {
  readonly name: string;
  readonly bytes: number;
  /** In hex. */
  readonly sha256: string;
  /** The name of its run of chunks, which the object store calls a nuid. */
  readonly run: string;
  readonly chunks: number;
  readonly labels: Readonly<Record<string, string | undefined>>;
  /** Its place in the stream, and the time by the server's clock. */
  readonly sequence: number;
  readonly storedAtMs: number;
}

export type NewFile = Omit<RemoteFile, 'sequence' | 'storedAtMs'>;

/** The object store pads its base64url, and Node does not. */
const base64Url = (bytes: Buffer) => bytes.toString('base64').replaceAll('+', '-').replaceAll('/', '_');

/**
 * One vehicle's object store, message by message, since the library can neither resume a file nor keep several chunks
 * in flight. What it writes is an ordinary object. It reads by asking the stream, where the library would make a
 * consumer: for minutes after a node has died, a cluster still places consumers on it.
 */
export class Bucket {
  readonly session: Session;
  readonly name: string;
  readonly #stream: string;
  #readsDirectly = true;

  constructor(session: Session, vehicleId: string) {
    this.session = session;
    this.name = bucketOf(vehicleId);
    this.#stream = `OBJ_${this.name}`;
  }

  /** How many chunks each run has that matches `pattern`, and the stream's size and limits. */
  async count(pattern: string): Promise<{ counts: Map<string, number>; info: StreamInfo }> {
    const info = await this.#info(`C.${pattern}`);
    return { counts: this.#subjectsOf(info, 'C.'), info };
  }

  /** Every file's name and every run's count. Its cost grows with the bucket, so a vehicle never asks for it. */
  async index(): Promise<{ names: string[]; counts: Map<string, number> }> {
    const info = await this.#info('>');
    const names = [...this.#subjectsOf(info, 'M.').keys()].map((name) =>
      Buffer.from(name, 'base64url').toString(),
    );
    return { names, counts: this.#subjectsOf(info, 'C.') };
  }

  /** `sequence` is that of the name's last description, also if it says "deleted", and 0 if there is none. */
  async describe(name: string): Promise<{ file: RemoteFile | undefined; sequence: number }> {
    const message = await this.#message({ last_by_subj: this.#descriptionSubject(name) });
    if (!message) return { file: undefined, sequence: 0 };
    const { deleted, size, digest, nuid, chunks, metadata } = message.json<ObjectInfo>();
    const { seq: sequence, time } = message;
    if (deleted) return { file: undefined, sequence };
    const sha256 = Buffer.from(digest.replace('SHA-256=', ''), 'base64url').toString('hex');
    const labels = metadata ?? {};
    return {
      file: { name, bytes: size, sha256, run: nuid, chunks, labels, sequence, storedAtMs: time.getTime() },
      sequence,
    };
  }

  async lastChunkId(run: string): Promise<string | undefined> {
    return (await this.#message({ last_by_subj: this.#subject(`C.${run}`) }))?.header.get('Nats-Msg-Id');
  }

  /** The server drops a chunk whose id it has just seen. `sequence` is then the first one's, or 0 if it has none yet. */
  async append(run: string, id: string, chunk: Uint8Array): Promise<{ sequence: number; isRepeat: boolean }> {
    try {
      const subject = this.#subject(`C.${run}`);
      const { seq, duplicate } = await this.session.ask(({ client }) =>
        client.publish(subject, chunk, { msgID: id }),
      );
      return { sequence: seq, isRepeat: duplicate };
    } catch (error) {
      if (apiCode(error) === ApiCode.duplicateInProgress) return { sequence: 0, isRepeat: true };
      throw error;
    }
  }

  /** Throws if chunks would be refused for want of permission. It expects another stream, so nothing is stored. */
  async checkPermission(run: string): Promise<void> {
    const options = { expect: { streamName: 'none' } };
    await this.session
      .ask(({ client }) => client.publish(this.#subject(`C.${run}`), undefined, options))
      .catch((error: unknown) => {
        if (apiCode(error) === undefined) throw error;
      });
  }

  /** Makes a run of chunks a file. False if the name's description has changed since `lastSequence`. */
  async commit(file: NewFile, chunkBytes: number, lastSequence: number): Promise<boolean> {
    const description = JSON.stringify({
      bucket: this.name,
      name: file.name,
      nuid: file.run,
      size: file.bytes,
      chunks: file.chunks,
      digest: `SHA-256=${base64Url(Buffer.from(file.sha256, 'hex'))}`,
      mtime: new Date().toISOString(),
      options: { max_chunk_size: chunkBytes },
      metadata: file.labels,
    });
    const options = { headers: headers(), expect: { lastSubjectSequence: lastSequence } };
    options.headers.set('Nats-Rollup', 'sub');
    try {
      await this.session.ask(({ client }) =>
        client.publish(this.#descriptionSubject(file.name), description, options),
      );
      return true;
    } catch (error) {
      if (apiCode(error) === ApiCode.wrongLastSequence) return false;
      throw error;
    }
  }

  async purge(run: string): Promise<void> {
    const filter = this.#subject(`C.${run}`);
    await this.session.ask(({ manager }) => manager.streams.purge(this.#stream, { filter }));
  }

  /** The run's first chunk at or after that place in the stream. */
  async chunkFrom(run: string, seq: number): Promise<StoredMsg | null> {
    const query = { seq, next_by_subj: this.#subject(`C.${run}`) };
    // A direct read spares the third that base64 adds, but it may be off, forbidden, or from a replica that is behind.
    const direct = this.#readsDirectly
      ? await this.session.ask(({ manager }) =>
          manager.direct.getMessage(this.#stream, query).catch(() => {
            this.#readsDirectly = false;
          }),
        )
      : undefined;
    return direct ?? this.#message(query);
  }

  #message(query: { seq: number } | { last_by_subj: string }): Promise<StoredMsg | null> {
    return this.session.ask(({ manager }) => manager.streams.getMessage(this.#stream, query));
  }

  #info(suffix: string): Promise<StreamInfo> {
    const subjects_filter = this.#subject(suffix);
    return this.session.ask(({ manager }) => manager.streams.info(this.#stream, { subjects_filter }));
  }

  #subjectsOf({ state }: StreamInfo, kind: 'C.' | 'M.'): Map<string, number> {
    const prefix = this.#subject(kind);
    const entries = Object.entries(state.subjects ?? {}).filter(([subject]) => subject.startsWith(prefix));
    return new Map(entries.map(([subject, count]) => [subject.slice(prefix.length), count]));
  }

  #descriptionSubject(name: string): string {
    return this.#subject(`M.${base64Url(Buffer.from(name))}`);
  }

  #subject(suffix: string): string {
    return `$O.${this.name}.${suffix}`;
  }
}
