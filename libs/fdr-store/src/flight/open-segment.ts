import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import type { FlightIdentity } from '@flight-companion/contracts';
import { ByteWriter, RECORDER_PRODUCER_ID } from '@flight-companion/fdr-client/internal';
import type { Disk, WritableFile } from '../disk.js';
import { encodeCheckpoint } from '../mcap/checkpoint.js';
import { FRAME_BYTES, MESSAGE_FIELDS_BYTES, Op } from '../mcap/records.js';
import { SegmentFile, type FinishedSegment } from '../mcap/segment-file.js';
import { compress } from '../mcap/zstd.js';
import { SegmentChannels, type KindOnDisk, type Topics } from './channels.js';
import type { LatchedRecord } from './latched.js';
import { segmentName } from './names.js';
import type { ProgressEntry } from './progress.js';
import { originNsOf } from './true-time.js';
import { VIEWER_LOG, viewerLogOf } from './viewer-log.js';

/** Channel ids are 16 bits wide, and the index stays in memory until the segment is finished. */
const MAX_CHANNELS = 60_000;
const MAX_INDEX_BYTES = 32 * 1024 * 1024;
/** Where a message has its two times. */
const LOG_TIME = 15;
const PUBLISH_TIME = 23;

export interface SegmentOptions {
  readonly disk: Disk;
  readonly dir: string;
  readonly index: number;
  readonly flight: FlightIdentity;
  readonly topics: Topics;
  /** The monotonic time of its header, and of its copies of latched records. */
  readonly startedNs: number;
}

/** The segment being written, and the chunk being filled for it. */
export class OpenSegment {
  readonly index: number;
  readonly startedNs: number;
  /** The chunk's records. A message's payload is appended here between `beginMessage` and `endMessage`. */
  readonly chunk = new ByteWriter();
  /** The file's length at its last sync. */
  durableBytes = 0;
  readonly #disk: Disk;
  readonly #dir: string;
  readonly #path: string;
  /** Add this to a monotonic time to get the flight's MCAP time. */
  readonly #offsetNs: bigint;
  readonly #offsetLow: number;
  readonly #offsetHigh: number;
  readonly #channels: SegmentChannels;
  #handle: WritableFile | undefined;
  #fileId: string | undefined;
  #file: SegmentFile | undefined;
  #chunks = 0;
  #messageStart = 0;
  #hasLatched = false;
  #viewerLogs = 0;

  /** The file is made with the first chunk. */
  constructor({ disk, dir, index, flight, topics, startedNs }: SegmentOptions) {
    this.#disk = disk;
    this.#dir = dir;
    this.#path = join(dir, segmentName(index));
    this.index = index;
    this.startedNs = startedNs;
    this.#offsetNs = originNsOf(flight) - BigInt(flight.started_mono_ns);
    this.#offsetLow = Number(BigInt.asUintN(32, this.#offsetNs));
    this.#offsetHigh = Number(BigInt.asUintN(32, this.#offsetNs >> 32n));
    this.#channels = new SegmentChannels(topics, this.#offsetNs, startedNs);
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
    const channel = this.#channels.channelFor(producerId, kind, seq);
    if (channel.definedInChunk !== this.#chunks) {
      // Every chunk defines its own channels, so losing one chunk does not orphan the later ones.
      chunk.append(channel.definitions);
      channel.definedInChunk = this.#chunks;
      if (kind.latched) this.#hasLatched = true;
    }
    chunk.ensure(FRAME_BYTES + MESSAGE_FIELDS_BYTES);
    const { view, length: at } = chunk;
    const low = timeLow + this.#offsetLow;
    const high = timeHigh + this.#offsetHigh + (low >= 2 ** 32 ? 1 : 0);
    view.setUint8(at, Op.message);
    view.setUint32(at + 5, 0, true);
    view.setUint16(at + 9, channel.id, true);
    view.setUint32(at + 11, seq - channel.seqBase, true);
    view.setUint32(at + LOG_TIME, low, true);
    view.setUint32(at + LOG_TIME + 4, high, true);
    view.setUint32(at + PUBLISH_TIME, low, true);
    view.setUint32(at + PUBLISH_TIME + 4, high, true);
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

  writeMessage(
    producerId: string,
    kind: KindOnDisk,
    seq: number,
    atNs: number,
    payload: string | Uint8Array,
  ): void {
    this.beginMessage(producerId, kind, seq, atNs % 2 ** 32, Math.floor(atNs / 2 ** 32));
    if (typeof payload === 'string') this.chunk.text(payload);
    else this.chunk.append(payload);
    this.endMessage();
  }

  /** Gives the last message a publish time. Equal times mean that there is none, so the log time is then moved by 1 ns. */
  setPublishTime(monotonicNs: bigint): void {
    const { view } = this.chunk;
    const epochNs = BigInt.asUintN(64, monotonicNs + this.#offsetNs);
    view.setBigUint64(this.#messageStart + PUBLISH_TIME, epochNs, true);
    if (view.getBigUint64(this.#messageStart + LOG_TIME, true) === epochNs)
      view.setBigUint64(this.#messageStart + LOG_TIME, epochNs + 1n, true);
  }

  /** The last message's payload, and its publish time on the monotonic clock. */
  lastMessage(): Pick<LatchedRecord, 'payload' | 'publishedNs'> {
    const epochNs = this.chunk.view.getBigUint64(this.#messageStart + PUBLISH_TIME, true);
    return {
      payload: Buffer.from(this.#lastPayload()),
      publishedNs: BigInt.asUintN(64, epochNs - this.#offsetNs),
    };
  }

  repeat({ producerId, kind, seq, payload, publishedNs }: LatchedRecord): void {
    this.writeMessage(producerId, kind, seq, this.startedNs, payload);
    this.chunk.view.setBigUint64(this.#messageStart + PUBLISH_TIME, publishedNs + this.#offsetNs, true);
  }

  /** Follows the last message, a `log` record of this time, with its copy for a viewer's Log panel. */
  copyLogForViewers(atNs: number): void {
    const text = viewerLogOf(this.#lastPayload(), BigInt(atNs) + this.#offsetNs);
    if (text === undefined) return;
    this.writeMessage(RECORDER_PRODUCER_ID, VIEWER_LOG, this.#viewerLogs, atNs, text);
    this.#viewerLogs++;
  }

  writeChunk(entry: ProgressEntry, isUrgent: boolean): void {
    if (!this.#handle) {
      this.#handle = this.#disk.create(this.#path);
      this.#fileId = this.#disk.idOf(this.#path);
    }
    this.#file ??= new SegmentFile(this.#handle);
    const compressed = compress(this.chunk.written, isUrgent);
    const state = JSON.stringify(this.#hasLatched ? { ...entry, has_latched: true } : entry);
    this.#file.appendChunk(this.chunk.written, compressed, (segmentMessages) =>
      encodeCheckpoint({ chunkCrc: crc32(compressed), segmentMessages, state }),
    );
    this.chunk.length = 0;
    this.#hasLatched = false;
    this.#chunks++;
  }

  sync(): void {
    this.#handle?.sync();
    if (this.durableBytes === 0) this.#disk.syncDir(this.#dir);
    this.checkInPlace();
    this.durableBytes = this.bytes;
  }

  /** Writes to a deleted file succeed, so without this check the flight would be lost in silence. */
  checkInPlace(): void {
    if (!this.#handle) return;
    if (this.#disk.idOf(this.#path) !== this.#fileId)
      throw new Error(`${this.#path} was deleted, moved or replaced`);
    if (this.#handle.size() !== this.bytes) throw new Error(`${this.#path} was changed by another program`);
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
    // If someone has shortened the file, what was written since the sync lies that much earlier.
    const missingBytes = () => Math.max(0, this.bytes - (this.#handle?.size() ?? 0));
    succeeds(() => this.#handle?.truncate(Math.max(0, this.durableBytes - missingBytes())));
    succeeds(() => this.#handle?.close());
    this.#handle = undefined;
    return this.durableBytes === 0 && succeeds(() => this.#disk.remove(this.#path));
  }

  #lastPayload(): Buffer {
    return this.chunk.bytes.subarray(
      this.#messageStart + FRAME_BYTES + MESSAGE_FIELDS_BYTES,
      this.chunk.length,
    );
  }
}
