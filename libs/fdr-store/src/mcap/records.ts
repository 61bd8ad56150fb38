/** The parts of MCAP's layout that are read or written here by hand. See https://mcap.dev/spec. */
export const MAGIC = Buffer.from('\x89MCAP0\r\n', 'latin1');
export const LIBRARY = 'flight-companion';

export const Op = {
  header: 0x01,
  footer: 0x02,
  schema: 0x03,
  channel: 0x04,
  message: 0x05,
  chunk: 0x06,
  messageIndex: 0x07,
  chunkIndex: 0x08,
  attachment: 0x09,
  statistics: 0x0b,
  dataEnd: 0x0f,
  /** Private to this project. Other readers skip it. */
  checkpoint: 0x80,
} as const;

/** u8 opcode, u64 length. */
export const FRAME_BYTES = 9;
/** u16 channel, u32 sequence, u64 log time, u64 publish time. */
export const MESSAGE_FIELDS_BYTES = 22;
export const FOOTER_BYTES = FRAME_BYTES + 20;

/** Exact below 2^53, which every real offset and length is. */
export const readU64 = (bytes: Buffer, at: number): number =>
  bytes.readUInt32LE(at + 4) * 2 ** 32 + bytes.readUInt32LE(at);

export function frame(opcode: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(FRAME_BYTES);
  bytes[0] = opcode;
  bytes.writeBigUInt64LE(BigInt(length), 1);
  return bytes;
}

/** Calls `visit` with each record's opcode and the span of its body. Throws RangeError on broken framing. */
export function forEachRecord(
  bytes: Buffer,
  visit: (opcode: number, start: number, end: number) => void,
): void {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let at = 0; at < bytes.length;) {
    const start = at + FRAME_BYTES;
    const end = view.getUint32(at + 5, true) === 0 ? start + view.getUint32(at + 1, true) : Infinity;
    if (end > bytes.length) throw new RangeError('a record runs past the end of its chunk');
    visit(bytes[at] ?? 0, start, end);
    at = end;
  }
}

/** Reads a record's fields in order. Throws RangeError past its end. */
export class Fields {
  readonly #bytes: Buffer;
  at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  take(count: number): Buffer {
    if (this.at + count > this.#bytes.length) throw new RangeError('a field runs past the end of its record');
    const start = this.at;
    this.at += count;
    return this.#bytes.subarray(start, this.at);
  }

  u16 = (): number => this.take(2).readUInt16LE();
  u32 = (): number => this.take(4).readUInt32LE();
  u64 = (): number => readU64(this.take(8), 0);
  text = (): string => this.take(this.u32()).toString();

  textMap(): Map<string, string> {
    const end = this.u32() + this.at;
    const map = new Map<string, string>();
    while (this.at < end) map.set(this.text(), this.text());
    return map;
  }
}

export interface Channel {
  readonly id: number;
  readonly topic: string;
  readonly encoding: string;
  readonly metadata: ReadonlyMap<string, string>;
}

export function parseChannel(body: Buffer): Channel {
  const fields = new Fields(body);
  const id = fields.u16();
  fields.u16();
  return { id, topic: fields.text(), encoding: fields.text(), metadata: fields.textMap() };
}
