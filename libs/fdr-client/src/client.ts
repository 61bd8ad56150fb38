// The global of this name is a getter, which would cost each publish a call.
import process from 'node:process';
import {
  CompanionError,
  errorMessage,
  systemClock,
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
import { payloadToJson } from './codec/json-payload.js';
import { MAX_FIXED_TEXT_BYTES, sizeCheckFor, type SizeCheck } from './codec/json-size.js';
import { compilePacker, type Packer } from './codec/packer.js';
import { scratchBytes, scratchLongs, scratchRecord, scratchView, scratchWords } from './codec/scratch.js';
import { resolveOptions, type FdrClientOptions } from './options.js';
import { PendingQueue } from './pending-queue.js';
import {
  CAPTURED_TIME_BYTES,
  HAS_CAPTURED_TIME,
  JSON_TEXT,
  maxRecordBytes,
  PACKED,
  RECORD_HEADER_BYTES,
  RECORD_TIME,
} from './ring-format.js';
import { claimRing, type ClaimedRing } from './ring/claim.js';
import { describeKind, parseKind } from './ring/described-kind.js';
import type { RingWriter } from './ring/writer.js';
import { prepareRuntimeDir, runtimeDirError } from './runtime-dir.js';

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

interface Declared {
  readonly kind: RecordKind;
  readonly index: number;
  readonly pack: Packer['pack'] | undefined;
  /** A packed record up to this length is within every limit. */
  readonly plainBytes: number;
  readonly isDecodable: SizeCheck['isDecodable'];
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
/** The recorder beats once a second. */
const MAX_HEARTBEAT_AGE_NS = 3e9;
const TOO_MUCH_TEXT = `as JSON, its field names and constants alone are over the limit of ${MAX_FIXED_TEXT_BYTES / 2 ** 20} MiB. Split the payload, or use arrays of numbers in place of arrays of objects.`;

/** The scratch record is in use. A payload's getter can call `publish`, on any client of this thread. */
let isPacking = false;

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
  readonly #maxRecordBytes: number;
  readonly #firstSeq: number;
  readonly #declared = new WeakMap<RecordKind, Declared>();
  #last: Declared | undefined;
  #refused = 0;
  #finalStats: FdrClientStats | undefined;

  /**
   * Opens a client and reserves its ring's memory. The recorder need not be running yet.
   *
   * @throws `invalid_config` for a bad option, or `producer_in_use` if a live client has this id.
   * @throws `runtime_dir_unusable` if the ring cannot be made in the runtime directory.
   * @throws `unsupported_platform` anywhere but on Linux on x64 or arm64.
   */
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
    this.#claim = ring;
    this.#pending = new PendingQueue(ring.writer, options.capacity);
    this.#blocks = options.overflow === 'block';
    this.#maxRecordBytes = maxRecordBytes(options.capacity);
    this.#firstSeq = ring.writer.nextSeq;
  }

  /**
   * Checks the payload and copies it into the ring. If the result is `ok`, the record outlives this process.
   * It never blocks and never throws. Under `drop_newest` and `block`, a full ring gives `ring_full`.
   */
  publish<S extends TSchema>(
    kind: RecordKind<S>,
    payload: NoInfer<Static<S>> | NoInfer<Publishable<Static<S>>>,
    options?: PublishOptions,
  ): PublishResult {
    const packed = this.#pack(kind, payload, options);
    if (packed !== OK) return packed;
    return this.#pending.length === 0 && this.#ring.append(scratchRecord()) ? OK : this.#drop();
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
    if (packed !== OK || (this.#pending.length === 0 && this.#ring.append(scratchRecord())))
      return Promise.resolve(packed);
    const record = scratchRecord().slice();
    return new Promise((resolve) => {
      this.#pending.add(record, timeoutMs, (wasAppended) => resolve(wasAppended ? OK : this.#drop()));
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
      isRecording:
        systemClock.monotonicNs() - this.#ring.heartbeatNs < MAX_HEARTBEAT_AGE_NS && this.#claim.hasReader(),
    };
  }

  /**
   * Describes a second client in the same runtime directory, for another thread to open with `openModuleRef`.
   *
   * @throws `producer_in_use` if `producerId` is this client's own.
   */
  sinkFor(producerId: string, capacityBytes?: number): ModuleRef<RecordSink> {
    if (producerId === this.producerId) {
      const message = `Another thread needs the producer id ${producerId}, which this client holds. Open this client under another id.`;
      throw new CompanionError('producer_in_use', message);
    }
    const options: FdrClientOptions = { producerId, runtimeDir: this.runtimeDir, capacityBytes };
    return { url: import.meta.url, name: 'openFdrClient', options };
  }

  /** Frees the producer id. The records in the ring stay there until the recorder has taken them. */
  close(): void {
    if (this.#finalStats) return;
    this.#pending.close();
    this.#finalStats = { ...this.stats(), isRecording: false };
    this.#claim.close();
  }

  #drop(): PublishResult {
    this.#ring.drop();
    return FULL;
  }

  /** Leaves a whole record in the scratch, or says why not. */
  #pack(kind: RecordKind, payload: unknown, options: PublishOptions | undefined): PublishResult {
    if (this.#finalStats) return CLOSED;
    if (this.#ring.isSetAside) return SET_ASIDE;
    if (isPacking)
      return this.#refuse('invalid_payload', kind, "publish was called from another payload's getter");
    isPacking = true;
    let result: PublishResult;
    try {
      result = this.#packOrThrow(kind, payload, options?.capturedAtNs);
    } catch (error) {
      result = this.#refuse('invalid_payload', kind, errorMessage(error));
    }
    isPacking = false;
    // A getter may have closed the client, and its memory is then unmapped.
    return this.#isClosed() ? CLOSED : result;
  }

  #packOrThrow(kind: RecordKind, payload: unknown, capturedAtNs: unknown): PublishResult {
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
    try {
      if (declared.pack) length = declared.pack(payload);
    } catch {
      // Too large for the scratch, or a getter threw. The general path says which.
    }
    if (length < 0 || length > declared.plainBytes || capturedAtNs !== undefined)
      return this.#completeRecord(declared, payload, length, capturedAtNs);
    scratchWords[0] = length;
    scratchWords[1] = declared.index | (PACKED << 16);
    return OK;
  }

  /** For a record that is not packed (`packedLength` is -1), is near a limit, or has a captured time. */
  #completeRecord(
    declared: Declared,
    payload: unknown,
    packedLength: number,
    capturedAtNs: unknown,
  ): PublishResult {
    const { kind } = declared;
    const maxLength = this.#maxRecordBytes - (capturedAtNs === undefined ? 0 : CAPTURED_TIME_BYTES);
    let length = packedLength;
    let encoding = PACKED;
    if (length < 0 || length > maxLength) {
      const json = payloadToJson(kind, payload, maxLength - RECORD_HEADER_BYTES);
      if (!('text' in json)) return this.#refuse(json.code, kind, json.reason);
      length = RECORD_HEADER_BYTES + scratchBytes.write(json.text, RECORD_HEADER_BYTES);
      encoding = JSON_TEXT;
    } else if (length > declared.plainBytes && !declared.isDecodable()) {
      return this.#refuse('too_large', kind, TOO_MUCH_TEXT);
    }
    if (capturedAtNs !== undefined) {
      writeCapturedTime(capturedAtNs, length);
      length += CAPTURED_TIME_BYTES;
      encoding |= HAS_CAPTURED_TIME;
    }
    scratchWords[0] = length;
    scratchWords[1] = declared.index | (encoding << 16);
    return OK;
  }

  #declare(kind: RecordKind): Declared | undefined {
    if (!isRecordKind(kind)) throw new Error('the first argument must be a kind from defineRecordKind');
    const packer = compilePacker(kind.schema);
    const description = describeKind(kind, packer?.layout);
    // The recorder's own check, so that nothing is accepted here and called damage there.
    if (!parseKind(description))
      throw new Error('its name or schema is not valid. Make it with defineRecordKind');
    const index = this.#ring.declareKind(description);
    if (index === undefined) return undefined;
    const { decodableBytes, isDecodable } = sizeCheckFor(packer?.layout);
    const plainBytes = Math.min(decodableBytes, this.#maxRecordBytes);
    const declared = { kind, index, pack: packer?.pack, plainBytes, isDecodable };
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

function writeCapturedTime(ns: unknown, at: number): void {
  if (typeof ns === 'bigint' && ns >= 0n && ns < 0x8000000000000000n) {
    scratchView.setBigUint64(at, ns, true);
  } else if (typeof ns === 'number' && ns >= 0 && ns < 2 ** 63) {
    const whole = Math.round(ns);
    scratchView.setUint32(at, whole % 2 ** 32, true);
    scratchView.setUint32(at + 4, Math.floor(whole / 2 ** 32), true);
  } else {
    const found =
      typeof ns === 'number' || typeof ns === 'bigint' ? String(ns) : ns === null ? 'null' : typeof ns;
    throw new Error(
      `capturedAtNs: expected monotonic nanoseconds from 0, as a number or a bigint, found ${found}`,
    );
  }
}

function isRecordKind(value: unknown): value is RecordKind {
  return (
    typeof value === 'object' && value !== null && 'explain' in value && 'schema' in value && 'name' in value
  );
}

/** What `sinkFor` refers to. */
export const openFdrClient = (options: FdrClientOptions): FdrClient => FdrClient.open(options);
