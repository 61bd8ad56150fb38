import type { MessageType, Values } from './messages.js';
import { encodePayload } from './payload.js';

export const START = { 1: 0xfe, 2: 0xfd } as const;
export const HEADER_BYTES = { 1: 6, 2: 10 } as const;
export const CHECKSUM_BYTES = 2;

export type Version = 1 | 2;

export interface Sender {
  readonly system: number;
  readonly component: number;
}

export interface Frame extends Sender {
  readonly version: Version;
  readonly type: MessageType;
  /** Valid only until the parser's next frame. */
  readonly payload: Uint8Array;
}

const CRC_TABLE = Uint16Array.from({ length: 256 }, (_, crc) => {
  for (let bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? 0x8408 : 0);
  return crc;
});

/** CRC-16/MCRF4XX of the bytes from `start` up to `end`, and then of one more. */
export function checksum(bytes: Uint8Array, start: number, end: number, last: number): number {
  let crc = 0xffff;
  for (let at = start; at < end; at++) crc = (crc >> 8) ^ (CRC_TABLE[(crc ^ (bytes[at] ?? 0)) & 0xff] ?? 0);
  return (crc >> 8) ^ (CRC_TABLE[(crc ^ last) & 0xff] ?? 0);
}

/** MAVLink 1 has one byte for the message's id. */
export const fitsVersion = ({ id }: MessageType, version: Version): boolean => version === 2 || id < 256;

export function encodeFrame<M extends MessageType>(
  type: M,
  values: Partial<Values<M>>,
  { system, component, sequence, version }: Sender & { readonly sequence: number; readonly version: Version },
): Uint8Array {
  const { id, baseBytes, crcExtra } = type;
  const whole = encodePayload(type, values);
  const length = version === 1 ? baseBytes : Math.max(1, whole.findLastIndex((byte) => byte !== 0) + 1);
  const header =
    version === 1
      ? [START[1], length, sequence, system, component, id]
      : [START[2], length, 0, 0, sequence, system, component, id, id >> 8, id >> 16];
  const end = header.length + length;
  const frame = new Uint8Array(end + CHECKSUM_BYTES);
  frame.set(header);
  frame.set(whole.subarray(0, length), header.length);
  const crc = checksum(frame, 1, end, crcExtra);
  frame.set([crc, crc >> 8], end);
  return frame;
}
