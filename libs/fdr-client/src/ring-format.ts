import { crc32 } from 'node:zlib';
import { CompanionError, isName } from '@flight-companion/contracts';

/** The bytes of a ring file. docs/ring-format.md describes them. All numbers are little-endian. */
export const RING_VERSION = 2;
const MAGIC = 'FCRING\r\n';

export const IDENTITY_BYTES = 256;
export const KINDS_OFFSET = 4096;
export const KINDS_BYTES = 252 * 1024;
export const DATA_OFFSET = KINDS_OFFSET + KINDS_BYTES;
export const MIN_CAPACITY = 1024;
export const MAX_CAPACITY = 2 ** 30;

// Written only by the producer. Cursors count bytes modulo 2^32, which a power-of-two capacity divides.
export const HEAD = 256;
export const TAIL = 260;
export const KINDS_LENGTH = 264;
export const FENCE = 268;
export const NEXT_SEQ = 272;
export const DROPPED_THROUGH = 280;
export const REFUSED = 288;
export const BLOCKED_SINCE = 296;
export const CLOSED = 304;
export const WOKE_AT = 312;
export const REFUSAL_TEXT = 512;
export const REFUSAL_TEXT_BYTES = 512;

// Written only by the recorder, two cache lines away.
export const SET_ASIDE = 384;
export const RELEASED = 388;
export const RELEASED_SEQ = 392;
export const RELEASED_REFUSED = 400;
export const RELEASED_AT = 408;
export const HEARTBEAT = 416;
export const CURSORS_END = 424;

// A record: u32 length, u16 kind, u16 encoding, f64 seq, u64 monotonic ns, payload, padding to 8 bytes.
export const RECORD_KIND = 4;
export const RECORD_ENCODING = 6;
export const RECORD_SEQ = 8;
export const RECORD_TIME = 16;
export const RECORD_HEADER_BYTES = 24;
export const MAX_RECORD_BYTES = 1024 * 1024;
export const PACKED = 0;
export const JSON_TEXT = 1;
/** Added to the encoding when the record's last 8 bytes are the captured time. */
export const HAS_CAPTURED_TIME = 0x100;
export const CAPTURED_TIME_BYTES = 8;

/** For this long after waking the recorder, a producer need not do so again. */
export const WAKE_GAP_NS = 250e6;

/** The bytes that a ring's live producer, and the recorder that reads it, keep locked. */
export const OWNER_BYTE = 0n;
export const READER_BYTE = 1n;

export const padded = (length: number): number => (length + 7) & ~7;
export const maxRecordBytes = (capacity: number): number => Math.min(MAX_RECORD_BYTES, capacity / 4);
export const isCount = (value: number): boolean => Number.isSafeInteger(value) && value >= 0;

export const OVERFLOW_POLICIES = ['drop_oldest', 'drop_newest', 'block'] as const;
/**
 * What happens when a ring is full. Every lost record is counted in the flight.
 *
 * - `drop_oldest`: the oldest records are overwritten.
 * - `drop_newest`: the new record is dropped.
 * - `block`: `publishAsync` waits for space. `publish` never waits, so it drops the new record.
 *
 * @useDeclaredType
 */
export type OverflowPolicy = (typeof OVERFLOW_POLICIES)[number];

export interface RingIdentity {
  readonly version: number;
  /** 32 hex digits, random for each file. */
  readonly ringId: string;
  readonly producerId: string;
  readonly bootId: string;
  /** How far the producer's time namespace is ahead of the boot's clock. Version 1 does not say. */
  readonly clockOffsetNs: bigint | undefined;
  readonly capacity: number;
  readonly overflow: OverflowPolicy;
}

/** A ring whose bytes make no sense. It costs that ring and nothing else. */
export class RingDamage extends Error {}

export function encodeIdentity(identity: RingIdentity): Buffer {
  const bytes = Buffer.alloc(IDENTITY_BYTES);
  bytes.write(MAGIC, 0, 'latin1');
  bytes.writeUInt32LE(identity.version, 8);
  bytes.writeUInt32LE(identity.capacity, 12);
  bytes.writeUInt32LE(OVERFLOW_POLICIES.indexOf(identity.overflow), 16);
  bytes.write(identity.ringId, 24, 16, 'hex');
  bytes.write(identity.bootId, 40, 40, 'latin1');
  bytes.write(identity.producerId, 80, 100, 'latin1');
  bytes.writeBigInt64LE(identity.clockOffsetNs ?? 0n, 184);
  bytes.writeUInt32LE(crc32(bytes.subarray(0, 252)), 252);
  return bytes;
}

export function decodeIdentity(bytes: Buffer): RingIdentity {
  if (bytes.length < IDENTITY_BYTES || bytes.toString('latin1', 0, 8) !== MAGIC) {
    throw new RingDamage('it does not start like a ring');
  }
  const version = bytes.readUInt32LE(8);
  if (version > RING_VERSION) {
    const message = `it is a version ${version} ring and this release reads up to ${RING_VERSION}. Upgrade Flight Companion.`;
    throw new CompanionError('unsupported_version', message);
  }
  if (crc32(bytes.subarray(0, 252)) !== bytes.readUInt32LE(252))
    throw new RingDamage('its header fails its CRC');
  const capacity = bytes.readUInt32LE(12);
  const overflow = OVERFLOW_POLICIES[bytes.readUInt32LE(16)];
  const producerId = textAt(bytes, 80, 100);
  const isCapacity =
    capacity >= MIN_CAPACITY && capacity <= MAX_CAPACITY && (capacity & (capacity - 1)) === 0;
  if (!isCapacity || !overflow) throw new RingDamage('its capacity or overflow policy is not valid');
  if (!isName(producerId)) throw new RingDamage('its producer id is not valid');
  return {
    version,
    clockOffsetNs: version >= 2 ? bytes.readBigInt64LE(184) : undefined,
    ringId: bytes.toString('hex', 24, 40),
    bootId: textAt(bytes, 40, 40),
    producerId,
    capacity,
    overflow,
  };
}

/** UTF-8 text that is padded with zeros. */
export function textAt(bytes: Buffer, offset: number, length: number): string {
  return bytes.toString('utf8', offset, offset + length).split('\0')[0] ?? '';
}

export const ringFileName = (name: string, generation: number): string => `${name}@${generation}.ring`;
export const DRAFT_SUFFIX = '@new';

/** The recorder writes its own records under this id, so no client may have it. */
export const RECORDER_PRODUCER_ID = 'fdr_recorder';
