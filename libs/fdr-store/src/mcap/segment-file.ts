import { createHash } from 'node:crypto';
import { createRequire } from 'node:module';
import { crc32 } from 'node:zlib';
import type * as Mcap from '@mcap/core';
import type { WritableFile } from '../disk.js';
import { indexChunk } from './chunk-index.js';
import { FOOTER_BYTES, LIBRARY, MAGIC, Op } from './records.js';

// Its CommonJS build loads in a third of the time, and the recorder's start is part of the companion's.
const { McapRecordBuilder } = createRequire(import.meta.url)('@mcap/core') as typeof Mcap;

type Output = Pick<WritableFile, 'append' | 'sync'>;

export interface FinishedSegment {
  readonly bytes: number;
  readonly messages: number;
  readonly sha256: string;
}

export function buildRecords(write: (builder: Mcap.McapRecordBuilder) => void): Uint8Array {
  const builder = new McapRecordBuilder();
  write(builder);
  return builder.buffer;
}

/** Writes one indexed MCAP file, chunk by chunk. @mcap/core's own writer cannot flush, which a recorder must. */
export class SegmentFile {
  bytes = 0;
  messages = 0;
  /** The index is held in memory until `finish`. */
  indexBytes = 0;
  readonly #file: Output;
  readonly #sha256 = createHash('sha256');
  #dataCrc = 0;
  readonly #schemas = new Map<number, Uint8Array>();
  readonly #channels = new Map<number, Uint8Array>();
  readonly #chunkIndexes: Uint8Array[] = [];
  readonly #channelCounts = new Map<number, bigint>();
  #startTime: bigint | undefined;
  #endTime = 0n;

  constructor(file: Output) {
    this.#file = file;
    this.#append([MAGIC, buildRecords((builder) => builder.writeHeader({ profile: '', library: LIBRARY }))]);
  }

  /** Writes, in one call to the disk, the record that `checkpoint` makes, the chunk and its message indexes. */
  appendChunk(
    records: Buffer,
    compressed: Buffer,
    checkpoint: (segmentMessages: number) => Uint8Array,
  ): void {
    const contents = indexChunk(records);
    const { startTime, endTime } = contents;
    const lead = checkpoint(this.messages + contents.messages);
    const sizes = {
      messageStartTime: startTime,
      messageEndTime: endTime,
      uncompressedSize: BigInt(records.length),
    };
    const chunk = buildRecords((builder) =>
      builder.writeChunk({
        ...sizes,
        uncompressedCrc: crc32(records),
        compression: 'zstd',
        records: compressed,
      }),
    );
    const chunkStart = this.bytes + lead.length;
    const messageIndexOffsets = new Map<number, bigint>();
    let offset = chunkStart + chunk.length;
    for (const [channelId, index] of contents.indexes) {
      messageIndexOffsets.set(channelId, BigInt(offset));
      offset += index.record.length;
      this.#channelCounts.set(channelId, (this.#channelCounts.get(channelId) ?? 0n) + BigInt(index.messages));
    }
    this.#append([lead, chunk, ...[...contents.indexes.values()].map((index) => index.record)]);

    const chunkIndex = buildRecords((builder) =>
      builder.writeChunkIndex({
        ...sizes,
        chunkStartOffset: BigInt(chunkStart),
        chunkLength: BigInt(chunk.length),
        messageIndexOffsets,
        messageIndexLength: BigInt(offset - chunkStart - chunk.length),
        compression: 'zstd',
        compressedSize: BigInt(compressed.length),
      }),
    );
    this.#chunkIndexes.push(chunkIndex);
    this.indexBytes += chunkIndex.length;
    for (const { opcode, id, record } of contents.definitions) {
      const known = opcode === Op.schema ? this.#schemas : this.#channels;
      if (known.has(id)) continue;
      known.set(id, Uint8Array.from(record));
      this.indexBytes += record.length;
    }
    if (contents.messages === 0) return;
    this.messages += contents.messages;
    if (this.#startTime === undefined || startTime < this.#startTime) this.#startTime = startTime;
    if (endTime > this.#endTime) this.#endTime = endTime;
  }

  /** Writes the summary and the footer, and syncs. The caller closes the file. */
  finish(): FinishedSegment {
    this.#append([buildRecords((builder) => builder.writeDataEnd({ dataSectionCrc: this.#dataCrc }))]);
    const groups: [number, Uint8Array[]][] = [
      [Op.schema, [...this.#schemas.values()]],
      [Op.channel, [...this.#channels.values()]],
      [Op.statistics, [this.#statistics()]],
      [Op.chunkIndex, this.#chunkIndexes],
    ];
    const parts: Uint8Array[] = [];
    const offsets = new McapRecordBuilder();
    let offset = this.bytes;
    for (const [groupOpcode, records] of groups.filter(([, members]) => members.length > 0)) {
      const group = Buffer.concat(records);
      offsets.writeSummaryOffset({
        groupOpcode,
        groupStart: BigInt(offset),
        groupLength: BigInt(group.length),
      });
      parts.push(group);
      offset += group.length;
    }
    offsets.writeFooter({
      summaryStart: BigInt(this.bytes),
      summaryOffsetStart: BigInt(offset),
      summaryCrc: 0,
    });
    const summary = Buffer.concat([...parts, offsets.buffer]);
    summary.writeUInt32LE(crc32(summary.subarray(0, -4)), summary.length - FOOTER_BYTES + 25);
    this.#append([summary, MAGIC]);
    this.#file.sync();
    return { bytes: this.bytes, messages: this.messages, sha256: this.#sha256.digest('hex') };
  }

  #statistics(): Uint8Array {
    return buildRecords((builder) =>
      builder.writeStatistics({
        messageCount: BigInt(this.messages),
        schemaCount: this.#schemas.size,
        channelCount: this.#channels.size,
        attachmentCount: 0,
        metadataCount: 0,
        chunkCount: this.#chunkIndexes.length,
        messageStartTime: this.#startTime ?? 0n,
        messageEndTime: this.#endTime,
        channelMessageCounts: this.#channelCounts,
      }),
    );
  }

  #append(parts: Uint8Array[]): void {
    const bytes = Buffer.concat(parts);
    this.#file.append(bytes);
    this.#sha256.update(bytes);
    this.#dataCrc = crc32(bytes, this.#dataCrc);
    this.bytes += bytes.length;
  }
}
