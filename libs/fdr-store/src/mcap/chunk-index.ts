import { ByteWriter } from '@flight-companion/fdr-client/internal';
import { forEachRecord, FRAME_BYTES, MESSAGE_FIELDS_BYTES, Op } from './records.js';

const INDEX_HEADER_BYTES = FRAME_BYTES + 6;
const INDEX_ENTRY_BYTES = 16;

/** What a segment's index needs to know of one chunk. */
export interface ChunkContents {
  readonly messages: number;
  readonly startTime: bigint;
  readonly endTime: bigint;
  /** Each channel's finished MessageIndex record, and its number of messages. */
  readonly indexes: ReadonlyMap<number, { readonly record: Buffer; readonly messages: number }>;
  /** The Schema and Channel records, as views into the chunk. */
  readonly definitions: readonly { readonly opcode: number; readonly id: number; readonly record: Buffer }[];
}

/** Indexes a chunk's uncompressed records. Writing and rebuilding both use it, so their indexes agree. */
export function indexChunk(records: Buffer): ChunkContents {
  const view = new DataView(records.buffer, records.byteOffset, records.length);
  const writers = new Map<number, ByteWriter>();
  const definitions: { opcode: number; id: number; record: Buffer }[] = [];
  let messages = 0;
  let earliestAt = -1;
  let latestAt = -1;
  const isBefore = (a: number, b: number) => {
    const difference = view.getUint32(a + 4, true) - view.getUint32(b + 4, true);
    return difference === 0 ? view.getUint32(a, true) < view.getUint32(b, true) : difference < 0;
  };

  forEachRecord(records, (opcode, start, end) => {
    if (opcode === Op.schema || opcode === Op.channel) {
      definitions.push({
        opcode,
        id: view.getUint16(start, true),
        record: records.subarray(start - FRAME_BYTES, end),
      });
    }
    if (opcode !== Op.message) return;
    if (end - start < MESSAGE_FIELDS_BYTES) throw new RangeError('a message is shorter than its fields');
    const channelId = view.getUint16(start, true);
    let index = writers.get(channelId);
    if (!index) {
      index = new ByteWriter(256);
      writers.set(channelId, index);
      index.length = INDEX_HEADER_BYTES;
    }
    const timeAt = start + 6;
    index.ensure(INDEX_ENTRY_BYTES);
    index.view.setUint32(index.length, view.getUint32(timeAt, true), true);
    index.view.setUint32(index.length + 4, view.getUint32(timeAt + 4, true), true);
    index.view.setUint32(index.length + 8, start - FRAME_BYTES, true);
    index.view.setUint32(index.length + 12, 0, true);
    index.length += INDEX_ENTRY_BYTES;
    messages++;
    if (messages === 1) {
      latestAt = timeAt;
      earliestAt = timeAt;
    } else if (isBefore(latestAt, timeAt)) latestAt = timeAt;
    else if (isBefore(timeAt, earliestAt)) earliestAt = timeAt;
  });

  const timeOf = (at: number) => (at < 0 ? 0n : view.getBigUint64(at, true));
  const indexes = new Map(
    [...writers].map(([channelId, index]) => [channelId, finishIndex(channelId, index.written)]),
  );
  return { messages, startTime: timeOf(earliestAt), endTime: timeOf(latestAt), indexes, definitions };
}

function finishIndex(channelId: number, record: Buffer): { record: Buffer; messages: number } {
  const entryBytes = record.length - INDEX_HEADER_BYTES;
  record[0] = Op.messageIndex;
  record.writeBigUInt64LE(BigInt(record.length - FRAME_BYTES), 1);
  record.writeUInt16LE(channelId, FRAME_BYTES);
  record.writeUInt32LE(entryBytes, FRAME_BYTES + 2);
  return { record, messages: entryBytes / INDEX_ENTRY_BYTES };
}
