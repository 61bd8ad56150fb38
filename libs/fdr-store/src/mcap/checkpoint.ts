import { crc32 } from 'node:zlib';
import { frame, FRAME_BYTES, Op } from './records.js';

/** Lets a scan find its place again after damage. MCAP itself has no sync marker. */
export const CHECKPOINT_MARK = Buffer.from('FCCHKPT1');
const FIELDS_BYTES = CHECKPOINT_MARK.length + 16;

/** The private record before each chunk. It counts only together with the chunk that it names. */
export interface Checkpoint {
  /** Of the chunk's compressed bytes. */
  readonly chunkCrc: number;
  /** In this segment, up to the end of that chunk. */
  readonly segmentMessages: number;
  /** The recorder's progress, as JSON. */
  readonly state: string;
}

export function encodeCheckpoint({ chunkCrc, segmentMessages, state }: Checkpoint): Buffer {
  const body = Buffer.concat([CHECKPOINT_MARK, Buffer.alloc(16), Buffer.from(state)]);
  body.writeUInt32LE(chunkCrc, 12);
  body.writeDoubleLE(segmentMessages, 16);
  body.writeUInt32LE(crc32(body.subarray(12)), 8);
  return Buffer.concat([frame(Op.checkpoint, body.length), body], FRAME_BYTES + body.length);
}

export function decodeCheckpoint(body: Buffer): Checkpoint {
  const isSound =
    body.length >= FIELDS_BYTES &&
    body.subarray(0, 8).equals(CHECKPOINT_MARK) &&
    body.readUInt32LE(8) === crc32(body.subarray(12));
  if (!isSound) throw new RangeError('a checkpoint fails its CRC');
  return {
    chunkCrc: body.readUInt32LE(12),
    segmentMessages: body.readDoubleLE(16),
    state: body.toString('utf8', FIELDS_BYTES),
  };
}
