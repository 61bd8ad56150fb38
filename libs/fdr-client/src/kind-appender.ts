import type { RecordKind } from '@flight-companion/contracts';
import { sizeCheckFor, type SizeCheck } from './codec/json-size.js';
import type { PackTarget } from './codec/pack-target.js';
import type { Packer, Place } from './codec/packer.js';
import { scratch } from './codec/scratch.js';
import * as F from './ring-format.js';
import type { RingWriter } from './ring/writer.js';

const { CAPTURED_TIME_BYTES, HAS_CAPTURED_TIME, PACKED, RECORD_HEADER_BYTES } = F;
const refuse = () => -1;

export const APPENDED = 0;

/**
 * One kind in one ring. `append` is compiled for this object alone, so V8 inlines the methods below into it,
 * and treats every field that is assigned only once, the ring's too, as a constant.
 */
export class KindAppender implements Place {
  declare readonly index: number;
  declare readonly target: PackTarget;
  /**
   * Validates, packs and publishes, and returns `APPENDED`. After anything else, or an exception, the ring has not changed.
   * A number above 0 is where the payload ends in the scratch.
   */
  readonly append: (payload: unknown, capturedAtNs: unknown) => number;
  readonly pack: Packer['pack'];
  /** A packed record up to this length is within every limit. */
  declare readonly plainBytes: number;
  readonly isDecodable: SizeCheck['isDecodable'];
  /** Of its last record in the scratch. With less room than that, packing in place would be work thrown away. */
  lastBytes = 0;
  declare private readonly ring: RingWriter;
  declare private readonly isUrgent: boolean;

  constructor(ring: RingWriter, kind: RecordKind, index: number, packer: Packer | undefined) {
    const { decodableBytes, isDecodable } = sizeCheckFor(packer?.layout);
    this.index = index;
    this.target = ring.target;
    this.pack = packer?.pack ?? refuse;
    this.plainBytes = Math.min(decodableBytes, ring.maxRecordBytes);
    this.isDecodable = isDecodable;
    this.ring = ring;
    this.isUrgent = kind.urgent;
    this.append = packer?.boundTo(this) ?? refuse;
  }

  start(): number {
    const ring = this.ring;
    // A closed ring has no room, so its memory is not read.
    return ring.room <= this.lastBytes || ring.isSetAside ? -1 : ring.start + RECORD_HEADER_BYTES;
  }

  end(): number {
    return this.ring.start + this.ring.room - CAPTURED_TIME_BYTES;
  }

  finish(payloadEnd: number, capturedAtNs: unknown): number {
    const ring = this.ring;
    const isCaptured = capturedAtNs !== undefined;
    const end = isCaptured ? writeCapturedTime(this.target.view, payloadEnd, capturedAtNs) : payloadEnd;
    const length = end - ring.start;
    // A getter may have closed the client.
    if (ring.room === 0) return -1;
    if (length > this.plainBytes) return this.moveToScratch(payloadEnd);
    const encoding = isCaptured ? PACKED | HAS_CAPTURED_TIME : PACKED;
    ring.commit(length, this.index | (encoding << 16), this.isUrgent);
    return APPENDED;
  }

  moveToScratch(at: number): number {
    const { start } = this.ring;
    this.target.bytes.copy(scratch.bytes, 0, start, at);
    return at - start;
  }
}

/** Returns where it ends. */
export function writeCapturedTime(view: DataView, at: number, ns: unknown): number {
  if (typeof ns === 'bigint' && ns >= 0n && ns < 0x8000000000000000n) {
    view.setBigUint64(at, ns, true);
  } else if (typeof ns === 'number' && ns >= 0 && ns < 2 ** 63) {
    const whole = Math.round(ns);
    view.setUint32(at, whole % 2 ** 32, true);
    view.setUint32(at + 4, Math.floor(whole / 2 ** 32), true);
  } else {
    const found =
      typeof ns === 'number' || typeof ns === 'bigint' ? String(ns) : ns === null ? 'null' : typeof ns;
    throw new Error(
      `capturedAtNs: expected monotonic nanoseconds from 0, as a number or a bigint, found ${found}`,
    );
  }
  return at + CAPTURED_TIME_BYTES;
}
