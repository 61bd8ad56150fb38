import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { FLIGHT_FORMAT_VERSION, type FlightIdentity } from '@flight-companion/contracts';
import { ByteWriter } from '@flight-companion/fdr-client/internal';
import type { Disk, WritableFile } from '../disk.js';
import { encodeCheckpoint } from '../mcap/checkpoint.js';
import { FRAME_BYTES, MESSAGE_FIELDS_BYTES, Op } from '../mcap/records.js';
import { buildRecords, SegmentFile, type FinishedSegment } from '../mcap/segment-file.js';
import { viewerSchema } from '../mcap/viewer-schema.js';
import { compress } from '../mcap/zstd.js';
import { segmentName } from './names.js';
import type { ProgressEntry } from './progress.js';

/** Channel ids are 16 bits wide, and the index stays in memory until the segment is finished. */
const MAX_CHANNELS = 60_000;
const MAX_INDEX_BYTES = 32 * 1024 * 1024;
const SEQUENCE_SPAN = 2 ** 32;

export interface KindOnDisk {
  readonly name: string;
  readonly schemaText: string;
}

interface SegmentChannel {
  readonly id: number;
  readonly producerId: string;
  /** MCAP's sequence has 32 bits, so a channel covers that many seqs. */
  readonly seqBase: number;
  readonly definitions: Uint8Array;
  definedInChunk: number;
}

/** Add this to a monotonic time to get the flight's MCAP time. */
export const epochOffsetNs = (flight: FlightIdentity): bigint =>
  BigInt(Date.parse(flight.started_at)) * 1_000_000n - BigInt(flight.started_mono_ns);

/** The segment being written, and the chunk being filled for it. */
export class OpenSegment {
  readonly index: number;
  /** The chunk's records. A message's payload is appended here between `beginMessage` and `endMessage`. */
  readonly chunk = new ByteWriter();
  /** The file's length at its last sync. */
  durableBytes = 0;
  readonly #disk: Disk;
  readonly #dir: string;
  readonly #offsetNs: bigint;
  readonly #offsetLow: number;
  readonly #offsetHigh: number;
  readonly #channels = new Map<string, SegmentChannel>();
  readonly #lastChannelOf = new WeakMap<KindOnDisk, SegmentChannel>();
  readonly #schemas = new Map<string, { id: number; record: Uint8Array }>();
  #handle: WritableFile | undefined;
  #file: SegmentFile | undefined;
  #chunks = 0;
  #messageStart = 0;

  /** The file is made with the first chunk. */
  constructor(disk: Disk, dir: string, index: number, flight: FlightIdentity) {
    this.#disk = disk;
    this.#dir = dir;
    this.index = index;
    this.#offsetNs = epochOffsetNs(flight);
    this.#offsetLow = Number(BigInt.asUintN(32, this.#offsetNs));
    this.#offsetHigh = Number(BigInt.asUintN(32, this.#offsetNs >> 32n));
  }

  get bytes(): number {
    return this.#file?.bytes ?? 0;
  }

  get hasChunks(): boolean {
    return this.#chunks > 0;
  }

  get isIndexFull(): boolean {
    return this.#channels.size >= MAX_CHANNELS || (this.#file?.indexBytes ?? 0) >= MAX_INDEX_BYTES;
  }

  /** The time is given as the two halves of its monotonic nanoseconds. */
  beginMessage(producerId: string, kind: KindOnDisk, seq: number, timeLow: number, timeHigh: number): void {
    const { chunk } = this;
    let channel = this.#lastChannelOf.get(kind);
    if (
      channel?.producerId !== producerId ||
      seq - channel.seqBase >= SEQUENCE_SPAN ||
      seq < channel.seqBase
    ) {
      this.#lastChannelOf.set(
        kind,
        (channel = this.#channelFor(producerId, kind, seq - (seq % SEQUENCE_SPAN))),
      );
    }
    if (channel.definedInChunk !== this.#chunks) {
      // Every chunk defines its own channels, so losing one chunk does not orphan the later ones.
      chunk.append(channel.definitions);
      channel.definedInChunk = this.#chunks;
    }
    chunk.ensure(FRAME_BYTES + MESSAGE_FIELDS_BYTES);
    const { view, length: at } = chunk;
    const low = timeLow + this.#offsetLow;
    const high = timeHigh + this.#offsetHigh + (low >= 2 ** 32 ? 1 : 0);
    view.setUint8(at, Op.message);
    view.setUint32(at + 5, 0, true);
    view.setUint16(at + 9, channel.id, true);
    view.setUint32(at + 11, seq - channel.seqBase, true);
    view.setUint32(at + 15, low, true);
    view.setUint32(at + 19, high, true);
    view.setUint32(at + 23, low, true);
    view.setUint32(at + 27, high, true);
    this.#messageStart = at;
    chunk.length = at + FRAME_BYTES + MESSAGE_FIELDS_BYTES;
  }

  endMessage(): void {
    const { view, length } = this.chunk;
    view.setUint32(this.#messageStart + 1, length - this.#messageStart - FRAME_BYTES, true);
  }

  cancelMessage(): void {
    this.chunk.length = this.#messageStart;
  }

  writeChunk(entry: ProgressEntry): void {
    this.#handle ??= this.#disk.create(join(this.#dir, segmentName(this.index)));
    this.#file ??= new SegmentFile(this.#handle);
    const compressed = compress(this.chunk.written);
    this.#file.appendChunk(this.chunk.written, compressed, (segmentMessages) =>
      encodeCheckpoint({ chunkCrc: crc32(compressed), segmentMessages, state: JSON.stringify(entry) }),
    );
    this.chunk.length = 0;
    this.#chunks++;
  }

  sync(): void {
    this.#handle?.sync();
    if (this.durableBytes === 0) this.#disk.syncDir(this.#dir);
    this.durableBytes = this.bytes;
  }

  /** Call it after `sync`. */
  finish(): FinishedSegment {
    if (!this.#file) throw new Error('a segment is finished before its first chunk');
    const finished = this.#file.finish();
    const handle = this.#handle;
    this.#handle = undefined;
    handle?.close();
    return finished;
  }

  /** Takes back what was not synced, if the disk allows. Returns true when this index is free again. */
  abandon(): boolean {
    const succeeds = (step: () => void): boolean => {
      try {
        step();
        return true;
      } catch {
        // The next segment's resume point keeps these bytes out of the flight either way.
        return false;
      }
    };
    if (this.durableBytes === 0 && !this.#handle) return true;
    succeeds(() => this.#handle?.truncate(this.durableBytes));
    succeeds(() => this.#handle?.close());
    this.#handle = undefined;
    return (
      this.durableBytes === 0 && succeeds(() => this.#disk.remove(join(this.#dir, segmentName(this.index))))
    );
  }

  #channelFor(producerId: string, kind: KindOnDisk, seqBase: number): SegmentChannel {
    const schema = this.#schemaFor(kind);
    const key = `${producerId} ${schema.id} ${seqBase}`;
    const known = this.#channels.get(key);
    if (known) return known;
    const id = this.#channels.size;
    const metadata = new Map([
      ['format_version', String(FLIGHT_FORMAT_VERSION)],
      ['producer_id', producerId],
      ['seq_base', String(seqBase)],
      ['epoch_offset_ns', String(this.#offsetNs)],
      ['exact_schema', kind.schemaText],
    ]);
    const record = buildRecords((builder) =>
      builder.writeChannel({ id, schemaId: schema.id, topic: kind.name, messageEncoding: 'json', metadata }),
    );
    const channel = {
      id,
      producerId,
      seqBase,
      definitions: Buffer.concat([schema.record, record]),
      definedInChunk: -1,
    };
    this.#channels.set(key, channel);
    return channel;
  }

  #schemaFor(kind: KindOnDisk): { id: number; record: Uint8Array } {
    const key = `${kind.name} ${kind.schemaText}`;
    const known = this.#schemas.get(key);
    if (known) return known;
    const id = this.#schemas.size + 1;
    const data = Buffer.from(JSON.stringify(viewerSchema(JSON.parse(kind.schemaText))));
    const record = buildRecords((builder) =>
      builder.writeSchema({ id, name: kind.name, encoding: 'jsonschema', data }),
    );
    this.#schemas.set(key, { id, record });
    return { id, record };
  }
}
