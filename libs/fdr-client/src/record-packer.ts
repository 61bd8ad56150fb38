import {
  errorMessage,
  type PublishFailure,
  type PublishOptions,
  type RecordKind,
} from '@flight-companion/contracts';
import { payloadToJson } from './codec/json-payload.js';
import { MAX_FIXED_TEXT_BYTES } from './codec/json-size.js';
import { compilePacker } from './codec/packer.js';
import { scratch, scratchLongs, scratchWords } from './codec/scratch.js';
import { KindAppender, writeCapturedTime } from './kind-appender.js';
import * as F from './ring-format.js';
import { describeKind, parseKind } from './ring/described-kind.js';
import type { RingWriter } from './ring/writer.js';

const { CAPTURED_TIME_BYTES, HAS_CAPTURED_TIME, JSON_TEXT, PACKED, RECORD_HEADER_BYTES, RECORD_TIME } = F;
/** Up to this many, a search through a list is faster than a WeakMap. */
const MAX_LISTED_KINDS = 16;

export interface Refusal {
  readonly code: PublishFailure;
  readonly reason: string;
}

const TOO_MANY_KINDS: Refusal = {
  code: 'too_many_kinds',
  reason: "this ring's 252 KiB of schemas are used up. Use a second producer id.",
};
const TOO_MUCH_TEXT: Refusal = {
  code: 'too_large',
  reason: `as JSON, its field names and constants alone are over the limit of ${MAX_FIXED_TEXT_BYTES / 2 ** 20} MiB. Split the payload, or use arrays of numbers in place of arrays of objects.`,
};
const NESTED: Refusal = {
  code: 'invalid_payload',
  reason: "publish was called from another payload's getter",
};

/** A payload's getter can call `publish` or `close`, on any client of this thread. */
const thread = { isPacking: false };

/** Turns payloads into the records of one ring. It never throws. */
export class RecordPacker {
  readonly #ring: RingWriter;
  readonly #declared = new WeakMap<RecordKind, KindAppender>();
  readonly #listedKinds: RecordKind[] = [];
  readonly #listed: KindAppender[] = [];

  constructor(ring: RingWriter) {
    this.#ring = ring;
  }

  get isPacking(): boolean {
    return thread.isPacking;
  }

  /** The usual way: validates and packs straight into the ring. Unless it returns `APPENDED`, call `packInScratch`. */
  appendInPlace(kind: RecordKind, payload: unknown, options: PublishOptions | undefined): number {
    const declared = this.#find(kind);
    if (declared === undefined || thread.isPacking) return -1;
    thread.isPacking = true;
    let end = -1;
    try {
      end = declared.append(payload, options?.capturedAtNs);
    } catch {
      // `packInScratch` says why.
    }
    thread.isPacking = false;
    return end;
  }

  /** For every other record: leaves it whole in the scratch, or says why not. A `packedEnd` above 0 says that its payload is there. */
  packInScratch(
    kind: RecordKind,
    payload: unknown,
    options: PublishOptions | undefined,
    packedEnd: number,
  ): Refusal | undefined {
    if (thread.isPacking) return NESTED;
    thread.isPacking = true;
    try {
      scratchLongs[RECORD_TIME / 8] = process.hrtime.bigint();
      const capturedAtNs = options?.capturedAtNs;
      const declared = this.#find(kind) ?? this.#declare(kind);
      return declared ? this.#fillScratch(kind, declared, payload, capturedAtNs, packedEnd) : TOO_MANY_KINDS;
    } catch (error) {
      return { code: 'invalid_payload', reason: errorMessage(error) };
    } finally {
      thread.isPacking = false;
    }
  }

  #find(kind: RecordKind): KindAppender | undefined {
    const kinds = this.#listedKinds;
    for (let at = 0; at < kinds.length; at++) if (kinds[at] === kind) return this.#listed[at];
    return this.#declared.get(kind);
  }

  #fillScratch(
    kind: RecordKind,
    declared: KindAppender,
    payload: unknown,
    capturedAtNs: unknown,
    packedEnd: number,
  ): Refusal | undefined {
    const maxLength = this.#ring.maxRecordBytes - (capturedAtNs === undefined ? 0 : CAPTURED_TIME_BYTES);
    let length = packedEnd;
    let encoding = PACKED;
    try {
      if (length < 0) length = declared.pack(payload, scratch, RECORD_HEADER_BYTES, scratch.bytes.length);
    } catch {
      // A getter threw, and will again.
    }
    if (length < 0 || length > maxLength) {
      const json = payloadToJson(kind, payload, maxLength - RECORD_HEADER_BYTES);
      if (!('text' in json)) return json;
      length = RECORD_HEADER_BYTES + scratch.bytes.write(json.text, RECORD_HEADER_BYTES);
      encoding = JSON_TEXT;
    } else if (length > declared.plainBytes && !declared.isDecodable()) {
      return TOO_MUCH_TEXT;
    }
    if (capturedAtNs !== undefined) {
      length = writeCapturedTime(scratch.view, length, capturedAtNs);
      encoding |= HAS_CAPTURED_TIME;
    }
    declared.lastBytes = length;
    scratchWords[0] = length;
    scratchWords[1] = declared.index | (encoding << 16);
    return undefined;
  }

  #declare(kind: RecordKind): KindAppender | undefined {
    if (!isRecordKind(kind)) throw new Error('the first argument must be a kind from defineRecordKind');
    const packer = compilePacker(kind.schema);
    const description = describeKind(kind, packer?.layout);
    // The recorder's own check, so that nothing is accepted here and called damage there.
    if (!parseKind(description))
      throw new Error('its name or schema is not valid. Make it with defineRecordKind');
    const index = this.#ring.declareKind(description);
    if (index === undefined) return undefined;
    const declared = new KindAppender(this.#ring, kind, index, packer);
    this.#declared.set(kind, declared);
    if (this.#listed.length < MAX_LISTED_KINDS) {
      this.#listedKinds.push(kind);
      this.#listed.push(declared);
    }
    return declared;
  }
}

export function isRecordKind(value: unknown): value is RecordKind {
  return (
    typeof value === 'object' && value !== null && 'explain' in value && 'schema' in value && 'name' in value
  );
}
