import type { ReadableFile } from '../disk.js';
import { readSummary } from '../mcap/ending.js';
import { Fields, forEachRecord, Op, parseChannel } from '../mcap/records.js';

/** What a segment's index says of one chunk. The times are those of `Message.epochNs`. */
export interface ChunkFacts {
  readonly kinds: readonly string[];
  readonly fromNs: bigint;
  readonly toNs: bigint;
}

const INDEX_ENTRY_BYTES = 10;

/** The byte ranges of the chunks that are wanted, in one of the recorder's segments. Undefined if it has no sound index. */
export function chosenChunks(
  file: ReadableFile,
  wants: (chunk: ChunkFacts) => boolean,
): [from: number, to: number][] | undefined {
  const kinds = new Map<number, string>();
  const chosen: [number, number][] = [];
  try {
    const { start, records } = readSummary(file);
    forEachRecord(records, (opcode, from, to) => {
      if (opcode !== Op.channel) return;
      const { id, topic, metadata } = parseChannel(records.subarray(from, to));
      kinds.set(id, metadata.get('kind') ?? topic);
    });
    forEachRecord(records, (opcode, from, to) => {
      if (opcode !== Op.chunkIndex) return;
      const fields = new Fields(records.subarray(from, to));
      const fromNs = fields.take(8).readBigInt64LE();
      const toNs = fields.take(8).readBigInt64LE();
      const offset = fields.u64();
      const length = fields.u64();
      const held = Array.from(
        { length: fields.u32() / INDEX_ENTRY_BYTES },
        () => kinds.get(fields.take(INDEX_ENTRY_BYTES).readUInt16LE()) ?? '',
      );
      if (wants({ kinds: held, fromNs, toNs })) chosen.push([offset, offset + length]);
    });
    return start === 0 ? undefined : chosen;
  } catch {
    // The scan that takes its place says what is wrong.
    return undefined;
  }
}
