import {
  CompanionError,
  errorMessage,
  type ModuleRef,
  type Publishable,
  type PublishFailure,
  type PublishOptions,
  type PublishResult,
  type RecordKind,
  type RecordSink,
  type RecordSinkFactory,
} from '@flight-companion/contracts';
import type { Static, TSchema } from '@sinclair/typebox';
import { scratchWords } from './codec/scratch.js';
import { APPENDED } from './kind-appender.js';
import { resolveOptions, type FdrClientOptions } from './options.js';
import { PendingQueue } from './pending-queue.js';
import { isRecordKind, RecordPacker } from './record-packer.js';
import { padded } from './ring-format.js';
import { claimRing, type ClaimedRing } from './ring/claim.js';
import type { RingWriter } from './ring/writer.js';
import { prepareRuntimeDir, runtimeDirError, warnUnlessRecorded } from './runtime-dir.js';

/** What has become of one client's records since it was opened. */
export interface FdrClientStats {
  /** How many valid records were published, dropped ones included. The flight accounts for each. */
  readonly published: number;
  /** How many payloads were refused as invalid or too large. */
  readonly refused: number;
  /** How many published records are not yet safe on disk. It keeps growing while no recorder runs. */
  readonly unsynced: number;
  /** Whether a recorder reads this ring. It is false too once that has hung, or failed to write, for 3 s. */
  readonly isRecording: boolean;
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
  'The recorder has given this ring up, as damaged or abandoned. Close the client and open it again.',
);
const DEFAULT_WAIT_MS = 60_000;

/**
 * Publishes records to the flight data recorder (FDR), through a ring: a circular buffer in shared memory.
 * Use it only on the thread that opened it.
 */
export class FdrClient implements RecordSink, RecordSinkFactory {
  readonly producerId: string;
  /** The folder that holds this client's ring. The recorder must use the same one. */
  readonly runtimeDir: string;
  readonly #ring: RingWriter;
  readonly #claim: ClaimedRing;
  readonly #pending: PendingQueue;
  readonly #blocks: boolean;
  readonly #packer: RecordPacker;
  readonly #firstSeq: number;
  #refused = 0;
  #finalStats: FdrClientStats | undefined;

  /**
   * Opens a client and reserves its ring's memory. The recorder need not be running yet: the records then wait
   * in the ring, and a Node warning with the code `no_recorder` says so.
   *
   * @throws `invalid_config` for a bad option, or `producer_in_use` if a live client has this id.
   * @throws `runtime_dir_unusable` if the ring cannot be made in the runtime directory.
   * @throws `unsupported_platform` anywhere but on Linux on x64 or arm64.
   */
  static open(options: FdrClientOptions): FdrClient {
    const resolved = resolveOptions(options);
    const { runtimeDir, ringName, ...wanted } = resolved;
    prepareRuntimeDir(runtimeDir);
    try {
      const client = new FdrClient(resolved, claimRing(runtimeDir, ringName, wanted));
      warnUnlessRecorded(wanted.producerId, runtimeDir);
      return client;
    } catch (error) {
      throw runtimeDirError(runtimeDir, error);
    }
  }

  private constructor(options: ReturnType<typeof resolveOptions>, ring: ClaimedRing) {
    this.producerId = options.producerId;
    this.runtimeDir = options.runtimeDir;
    this.#ring = ring.writer;
    this.#claim = ring;
    this.#pending = new PendingQueue(ring.writer, options.capacity);
    this.#blocks = options.overflow === 'block';
    this.#packer = new RecordPacker(ring.writer);
    this.#firstSeq = ring.writer.nextSeq;
  }

  /**
   * Checks the payload and copies it into the ring. If the result is `ok`, the record outlives this process.
   * It never blocks and never throws. Under `drop_newest` and `block`, a full ring gives `ring_full`.
   * For an urgent record or a ring that is filling, it makes one system call to wake the recorder, at most every 250 ms.
   */
  publish<S extends TSchema>(
    kind: RecordKind<S>,
    payload: NoInfer<Static<S>> | NoInfer<Publishable<Static<S>>>,
    options?: PublishOptions,
  ): PublishResult {
    const packedEnd = this.#packer.appendInPlace(kind, payload, options);
    if (packedEnd === APPENDED) return OK;
    const packed = this.#pack(kind, payload, options, packedEnd);
    if (packed !== OK) return packed;
    return this.#appendPacked(kind) ? OK : this.#drop();
  }

  /**
   * Like {@link FdrClient.publish}, but under the `block` policy it waits for space, keeping the records in
   * order. The payload is copied at the call. It never rejects: if the ring is still full after `timeoutMs`
   * (default 60 s), the record is dropped and counted, and the result is `ring_full`.
   */
  publishAsync<S extends TSchema>(
    kind: RecordKind<S>,
    payload: NoInfer<Static<S>> | NoInfer<Publishable<Static<S>>>,
    options?: { timeoutMs?: number; capturedAtNs?: PublishOptions['capturedAtNs'] },
  ): Promise<PublishResult> {
    if (!this.#blocks) return Promise.resolve(this.publish(kind, payload, options));
    const timeoutMs = options?.timeoutMs ?? DEFAULT_WAIT_MS;
    const packed = this.#pack(kind, payload, options);
    if (packed !== OK || this.#appendPacked(kind)) return Promise.resolve(packed);
    const waiter = { record: scratchWords.slice(0, padded(scratchWords[0] ?? 0) / 4), isUrgent: kind.urgent };
    return new Promise((resolve) => {
      this.#pending.add(waiter, timeoutMs, (wasAppended) => resolve(wasAppended ? OK : this.#drop()));
    });
  }

  /** Counts a record that the caller could not turn into a payload, so that the flight shows its loss. */
  countRefusal(reason: string): void {
    this.#refuse('invalid_payload', undefined, errorMessage(reason));
  }

  /**
   * Returns this client's counts, and whether a recorder is taking its records. It works after `close` too.
   */
  stats(): FdrClientStats {
    if (this.#finalStats) return this.#finalStats;
    return {
      published: this.#ring.nextSeq - this.#firstSeq,
      refused: this.#refused,
      unsynced: this.#ring.unsynced,
      isRecording: this.#ring.hasHeartbeat && this.#claim.hasReader(),
    };
  }

  /**
   * Describes a second client in the same runtime directory, for another thread to open with `openModuleRef`.
   *
   * @throws `producer_in_use` if `producerId` is this client's own.
   */
  sinkFor(producerId: string, capacityBytes?: number, { isProxy = false } = {}): ModuleRef<RecordSink> {
    if (producerId === this.producerId && !isProxy) {
      const message = `Another thread needs the producer id ${producerId}, which this client holds. Open this client under another id.`;
      throw new CompanionError('producer_in_use', message);
    }
    const options: FdrClientOptions = { producerId, runtimeDir: this.runtimeDir, capacityBytes, isProxy };
    return { url: import.meta.resolve('#package/dist/client.js'), name: 'openFdrClient', options };
  }

  /** Frees the producer id. The records in the ring stay there until the recorder has taken them. */
  close(): void {
    if (this.#finalStats) return;
    this.#pending.close();
    this.#finalStats = { ...this.stats(), isRecording: false };
    this.#ring.giveUpRoom();
    // A payload's getter has called this, and the rest of that payload may still be written to the ring's memory.
    if (this.#packer.isPacking) queueMicrotask(this.#claim.close);
    else this.#claim.close();
  }

  #drop(): PublishResult {
    this.#ring.drop();
    return FULL;
  }

  /** Leaves a whole record in the scratch, or says why not. */
  #pack(
    kind: RecordKind,
    payload: unknown,
    options: PublishOptions | undefined,
    packedEnd = -1,
  ): PublishResult {
    if (this.#finalStats) return CLOSED;
    if (this.#ring.isSetAside) return SET_ASIDE;
    const refusal = this.#packer.packInScratch(kind, payload, options, packedEnd);
    if (refusal) return this.#refuse(refusal.code, kind, refusal.reason);
    // A getter may have closed the client.
    return this.#isClosed() ? CLOSED : OK;
  }

  #appendPacked(kind: RecordKind): boolean {
    return this.#pending.length === 0 && this.#ring.append(scratchWords, kind.urgent);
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

/** What `sinkFor` refers to. */
export const openFdrClient = (options: FdrClientOptions): FdrClient => FdrClient.open(options);
