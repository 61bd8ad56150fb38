// The global of this name is a getter, which would cost each publish a call.
import process from 'node:process';
import {
  CompanionError,
  errorMessage,
  type ModuleRef,
  type PublishFailure,
  type PublishResult,
  type RecordKind,
  type RecordSink,
  type RecordSinkFactory,
} from '@flight-companion/contracts';
import type { Static, TSchema } from '@sinclair/typebox';
import { payloadToJson } from './codec/json-payload.js';
import { compilePacker, type Packer } from './codec/packer.js';
import { scratchBytes, scratchLongs, scratchRecord, scratchWords } from './codec/scratch.js';
import { resolveOptions, type FdrClientOptions } from './options.js';
import { PendingQueue } from './pending-queue.js';
import { JSON_TEXT, maxRecordBytes, PACKED, RECORD_HEADER_BYTES, RECORD_TIME } from './ring-format.js';
import { claimRing, type ClaimedRing } from './ring/claim.js';
import { describeKind } from './ring/described-kind.js';
import type { RingWriter } from './ring/writer.js';
import { prepareRuntimeDir, runtimeDirError } from './runtime-dir.js';

export interface FdrClientStats {
  /** Valid records of this client, dropped ones included. The flight accounts for each. */
  readonly published: number;
  /** Payloads that were invalid or too large. */
  readonly refused: number;
  /** Published and not yet durable. It grows without end when no recorder is running. */
  readonly unsynced: number;
}

interface Declared {
  readonly kind: RecordKind;
  readonly index: number;
  readonly pack: Packer['pack'] | undefined;
}

const failure = (code: PublishFailure, message: string): PublishResult =>
  Object.freeze({ ok: false, code, message });

const OK: PublishResult = Object.freeze({ ok: true });
const FULL = failure(
  'ring_full',
  'The ring is full, so the record was dropped. Check that the companion is running, or raise capacityBytes.',
);
const CLOSED = failure('closed', 'The client is closed. Open another to publish.');
const SET_ASIDE = failure(
  'closed',
  'The recorder found this ring damaged. Close the client and open it again.',
);
const DEFAULT_WAIT_MS = 60_000;

/** The scratch record is in use. A payload's getter can call `publish`, on any client of this thread. */
let isPacking = false;

/** Publishes records into one producer's ring. It belongs to the thread that opened it. */
export class FdrClient implements RecordSink, RecordSinkFactory {
  readonly producerId: string;
  readonly runtimeDir: string;
  readonly #ring: RingWriter;
  readonly #release: () => void;
  readonly #pending: PendingQueue;
  readonly #blocks: boolean;
  readonly #maxRecordBytes: number;
  readonly #firstSeq: number;
  readonly #declared = new WeakMap<RecordKind, Declared>();
  #last: Declared | undefined;
  #refused = 0;
  #finalStats: FdrClientStats | undefined;

  /** Reserves the ring's memory. Throws a `CompanionError` when the id is in use or the folder is unusable. */
  static open(options: FdrClientOptions): FdrClient {
    const resolved = resolveOptions(options);
    const { runtimeDir, ...wanted } = resolved;
    prepareRuntimeDir(runtimeDir);
    try {
      return new FdrClient(resolved, claimRing(runtimeDir, wanted));
    } catch (error) {
      throw runtimeDirError(runtimeDir, error);
    }
  }

  private constructor(options: ReturnType<typeof resolveOptions>, ring: ClaimedRing) {
    this.producerId = options.producerId;
    this.runtimeDir = options.runtimeDir;
    this.#ring = ring.writer;
    this.#release = ring.close;
    this.#pending = new PendingQueue(ring.writer, options.capacity);
    this.#blocks = options.overflow === 'block';
    this.#maxRecordBytes = maxRecordBytes(options.capacity);
    this.#firstSeq = ring.writer.nextSeq;
  }

  /**
   * Validates the payload and copies it into the ring. After `ok`, the record outlives this process.
   * Never blocks and never throws. Under `drop_newest` and `block`, a full ring gives `ring_full`.
   */
  publish<S extends TSchema>(kind: RecordKind<S>, payload: NoInfer<Static<S>>): PublishResult {
    const packed = this.#pack(kind, payload);
    if (packed !== OK) return packed;
    return this.#pending.length === 0 && this.#ring.append(scratchRecord()) ? OK : this.#drop();
  }

  /**
   * Like `publish`, but under `block` it waits for space, in order, for up to `timeoutMs` (default 60 s).
   * The payload is copied at the call. It never rejects: a record that gives up is dropped and counted.
   */
  publishAsync<S extends TSchema>(
    kind: RecordKind<S>,
    payload: NoInfer<Static<S>>,
    options?: { timeoutMs?: number },
  ): Promise<PublishResult> {
    if (!this.#blocks) return Promise.resolve(this.publish(kind, payload));
    const timeoutMs = options?.timeoutMs ?? DEFAULT_WAIT_MS;
    const packed = this.#pack(kind, payload);
    if (packed !== OK || (this.#pending.length === 0 && this.#ring.append(scratchRecord())))
      return Promise.resolve(packed);
    const record = scratchRecord().slice();
    return new Promise((resolve) => {
      this.#pending.add(record, timeoutMs, (wasAppended) => resolve(wasAppended ? OK : this.#drop()));
    });
  }

  stats(): FdrClientStats {
    if (this.#finalStats) return this.#finalStats;
    return {
      published: this.#ring.nextSeq - this.#firstSeq,
      refused: this.#refused,
      unsynced: this.#ring.unsynced,
    };
  }

  /** A client with its own id in the same runtime directory, for another thread to open. */
  sinkFor(producerId: string): ModuleRef<RecordSink> {
    if (producerId === this.producerId) {
      const message = `Another thread needs the producer id ${producerId}, which this client holds. Open this client under another id.`;
      throw new CompanionError('producer_in_use', message);
    }
    const options: FdrClientOptions = { producerId, runtimeDir: this.runtimeDir };
    return { url: import.meta.url, name: 'openFdrClient', options };
  }

  /** Frees the producer id. What is in the ring stays there until the recorder has it. */
  close(): void {
    if (this.#finalStats) return;
    this.#pending.close();
    this.#finalStats = this.stats();
    this.#release();
  }

  #drop(): PublishResult {
    this.#ring.drop();
    return FULL;
  }

  /** Leaves a whole record in the scratch, or says why not. */
  #pack(kind: RecordKind, payload: unknown): PublishResult {
    if (this.#finalStats) return CLOSED;
    if (this.#ring.isSetAside) return SET_ASIDE;
    if (isPacking)
      return this.#refuse('invalid_payload', kind, "publish was called from another payload's getter");
    isPacking = true;
    let result: PublishResult;
    try {
      result = this.#packOrThrow(kind, payload);
    } catch (error) {
      result = this.#refuse('invalid_payload', kind, errorMessage(error));
    }
    isPacking = false;
    // A getter may have closed the client, and its memory is then unmapped.
    return this.#isClosed() ? CLOSED : result;
  }

  #packOrThrow(kind: RecordKind, payload: unknown): PublishResult {
    scratchLongs[RECORD_TIME / 8] = process.hrtime.bigint();
    if (this.#last === undefined || this.#last.kind !== kind)
      this.#last = this.#declared.get(kind) ?? this.#declare(kind);
    const declared = this.#last;
    if (!declared)
      return this.#refuse(
        'too_many_kinds',
        kind,
        "this ring's 252 KiB of schemas are used up. Use a second producer id.",
      );
    let length = -1;
    let encoding = PACKED;
    try {
      if (declared.pack) length = declared.pack(payload);
    } catch {
      // Too large for the scratch, or a getter threw. The general path says which.
    }
    if (length < 0 || length > this.#maxRecordBytes) {
      const json = payloadToJson(kind, payload, this.#maxRecordBytes - RECORD_HEADER_BYTES);
      if (!('text' in json)) return this.#refuse(json.code, kind, json.reason);
      length = RECORD_HEADER_BYTES + scratchBytes.write(json.text, RECORD_HEADER_BYTES);
      encoding = JSON_TEXT;
    }
    scratchWords[0] = length;
    scratchWords[1] = declared.index | (encoding << 16);
    return OK;
  }

  #declare(kind: RecordKind): Declared | undefined {
    if (!isRecordKind(kind)) throw new Error('the first argument must be a kind from defineRecordKind');
    const packer = compilePacker(kind.schema);
    const index = this.#ring.declareKind(describeKind(kind, packer?.layout));
    if (index === undefined) return undefined;
    const declared = { kind, index, pack: packer?.pack };
    this.#declared.set(kind, declared);
    return declared;
  }

  #refuse(code: PublishFailure, kind: unknown, reason: string): PublishResult {
    if (this.#isClosed()) return CLOSED;
    const message = isRecordKind(kind) ? `${kind.name}: ${reason}` : reason;
    this.#refused++;
    this.#ring.refuse(message);
    return failure(code, message);
  }

  #isClosed(): boolean {
    return this.#finalStats !== undefined;
  }
}

function isRecordKind(value: unknown): value is RecordKind {
  return (
    typeof value === 'object' && value !== null && 'explain' in value && 'schema' in value && 'name' in value
  );
}

/** What `sinkFor` refers to. */
export const openFdrClient = (options: FdrClientOptions): FdrClient => FdrClient.open(options);
