import { refuseNewerFormat } from './manifest-file.js';
import { forEachRecord, MESSAGE_FIELDS_BYTES, Op, parseChannel } from '../mcap/records.js';

export interface RecordChannel {
  readonly kind: string;
  readonly producerId: string;
  readonly seqBase: number;
  readonly epochOffsetNs: bigint;
  readonly encoding: string;
  /** The recorder wrote it, so each payload is one line of valid JSON. */
  readonly isOwn: boolean;
  readonly schemaText: string;
  /** Its messages are there for viewers, and restate records of another channel. */
  readonly isViewerCopy: boolean;
  /** Its producer's clock is not the flight's. The publish time has the producer's own. */
  readonly isOtherClock: boolean;
  /** Set for a latched kind: a message with this log time is the segment's copy of an earlier record. */
  readonly repeatTimeNs: bigint | undefined;
}

/** One message. The walker reuses this object, so read it inside the callback. */
export class Message {
  channel!: RecordChannel;
  bytes!: Buffer;
  start = 0;
  end = 0;

  get seq(): number {
    return this.channel.seqBase + this.bytes.readUInt32LE(this.start + 2);
  }

  /** On a board that boots in 1970, a record from before the flight can be before the epoch. */
  get epochNs(): bigint {
    const at = this.start + 6;
    return this.channel.isOwn ? this.bytes.readBigInt64LE(at) : this.bytes.readBigUInt64LE(at);
  }

  /** Whether the publish time is another than the log time. */
  get hasPublishTime(): boolean {
    const { bytes, start } = this;
    return (
      bytes.readInt32LE(start + 6) !== bytes.readInt32LE(start + 14) ||
      bytes.readInt32LE(start + 10) !== bytes.readInt32LE(start + 18)
    );
  }

  get publishedMonoNs(): bigint {
    return BigInt.asUintN(64, this.bytes.readBigUInt64LE(this.start + 14) - this.channel.epochOffsetNs);
  }

  get isRepeat(): boolean {
    const { repeatTimeNs, epochOffsetNs } = this.channel;
    return repeatTimeNs !== undefined && this.epochNs - epochOffsetNs === repeatTimeNs;
  }

  payload(): Buffer {
    return this.bytes.subarray(this.start + MESSAGE_FIELDS_BYTES, this.end);
  }
}

/** Finds the messages in one file's records, and remembers the file's channels. */
export class MessageWalker {
  readonly #subject: string;
  readonly #channels = new Map<number, RecordChannel>();
  readonly #message = new Message();

  constructor(subject: string) {
    this.#subject = subject;
  }

  /** Throws RangeError for records that make no sense, and `unsupported_version` for a newer flight format. */
  walk(records: Buffer, visit: (message: Message) => void): void {
    const message = this.#message;
    message.bytes = records;
    forEachRecord(records, (opcode, start, end) => {
      if (opcode === Op.channel && !this.#channels.has(records.readUInt16LE(start)))
        this.#define(records.subarray(start, end));
      if (opcode !== Op.message) return;
      const channel =
        end - start >= MESSAGE_FIELDS_BYTES ? this.#channels.get(records.readUInt16LE(start)) : undefined;
      if (!channel) throw new RangeError('a message is cut short, or belongs to no channel');
      message.channel = channel;
      message.start = start;
      message.end = end;
      visit(message);
    });
  }

  #define(body: Buffer): void {
    const { id, topic, encoding, metadata } = parseChannel(body);
    const offset = metadata.get('epoch_offset_ns') ?? '';
    const isOwn = /^-?\d{1,20}$/.test(offset) && encoding === 'json';
    if (isOwn) refuseNewerFormat(Number(metadata.get('format_version')), this.#subject);
    const own = (key: string) => (isOwn ? metadata.get(key) : undefined);
    const repeatTime = /^\d{1,20}$/.exec(own('repeat_mono_ns') ?? '')?.[0];
    this.#channels.set(id, {
      kind: own('kind') ?? topic,
      schemaText: own('exact_schema') ?? '',
      isViewerCopy: own('viewer_copy') !== undefined,
      isOtherClock: own('other_clock') !== undefined,
      repeatTimeNs: repeatTime === undefined ? undefined : BigInt(repeatTime),
      producerId: metadata.get('producer_id') ?? '',
      seqBase: (isOwn && Number(metadata.get('seq_base'))) || 0,
      epochOffsetNs: isOwn ? BigInt(offset) : 0n,
      encoding,
      isOwn,
    });
  }
}
