// The values that hold no others, from packed bytes to JSON. Each throws RangeError when the bytes run out.
import { Token, type ByteWriter } from './byte-writer.js';
import type { MachineType } from './layout.js';

/** The packed bytes of one record: `at` to `end` of `view`. */
export interface PackedInput {
  readonly view: DataView;
  readonly end: number;
  at: number;
}

export type Unpack = (input: PackedInput, out: ByteWriter) => void;

export const COMMA = 0x2c;
export const NULL = new Token('null');
export const TRUE = new Token('true');
export const FALSE = new Token('false');
const QUOTE = 0x22;
const BACKSLASH = 0x5c;

/** Moves past `count` bytes, and returns where they start. */
export function take(input: PackedInput, count: number): number {
  const at = input.at;
  if (at + count > input.end) throw new RangeError('the record is shorter than its layout');
  input.at = at + count;
  return at;
}

export const takeByte = (input: PackedInput): number => input.view.getUint8(take(input, 1));
export const takeCount = (input: PackedInput): number => input.view.getUint32(take(input, 4), true);

const bytesAt = ({ view }: PackedInput, start: number, count: number) =>
  Buffer.from(view.buffer, view.byteOffset + start, count);

export const unpackNumber: Unpack = (input, out) => out.number(input.view.getFloat64(take(input, 8), true));

/** A reader that parses JSON into doubles would round a larger one, so that becomes a decimal string. */
function writeLong(value: bigint, out: ByteWriter): void {
  if (Number.isSafeInteger(Number(value))) out.number(Number(value));
  else out.ascii(`"${value}"`);
}

export const MACHINE_UNPACKERS: Record<MachineType, Unpack> = {
  f64: unpackNumber,
  f32: (input, out) => out.float32(input.view.getFloat32(take(input, 4), true)),
  i32: (input, out) => out.number(input.view.getInt32(take(input, 4), true)),
  u32: (input, out) => out.number(takeCount(input)),
  i16: (input, out) => out.number(input.view.getInt16(take(input, 2), true)),
  u16: (input, out) => out.number(input.view.getUint16(take(input, 2), true)),
  i8: (input, out) => out.number(input.view.getInt8(take(input, 1))),
  u8: (input, out) => out.number(takeByte(input)),
  i64: (input, out) => writeLong(input.view.getBigInt64(take(input, 8), true), out),
  u64: (input, out) => writeLong(input.view.getBigUint64(take(input, 8), true), out),
  bool: (input, out) => out.token(takeByte(input) === 0 ? FALSE : TRUE),
};

export const unpackString: Unpack = (input, out) => {
  const prefix = takeCount(input);
  const isWide = (prefix & 1) === 1;
  const count = isWide ? prefix - 1 : prefix / 2;
  const start = take(input, count);
  if (!isWide && copyPlainAscii(input.view, start, count, out)) return;
  out.text(JSON.stringify(bytesAt(input, start, count).toString(isWide ? 'utf16le' : 'latin1')));
};

/** UTF-8 with its count, or in a buffer of `size` bytes that a zero ends early. What is not UTF-8 becomes U+FFFD. */
export function unpackText(input: PackedInput, out: ByteWriter, size?: number): void {
  const { view } = input;
  const start = take(input, size ?? takeCount(input));
  let end = size === undefined ? input.at : start;
  while (end < input.at && view.getUint8(end) !== 0) end++;
  if (!copyPlainAscii(view, start, end - start, out))
    out.text(JSON.stringify(bytesAt(input, start, end - start).toString()));
}

export function unpackBytes(input: PackedInput, out: ByteWriter, size = takeCount(input)): void {
  const text = bytesAt(input, take(input, size), size).toString('base64');
  out.byte(QUOTE);
  out.text(text);
  out.byte(QUOTE);
}

/** Returns false, with nothing written, when some character needs escaping. */
function copyPlainAscii(view: DataView, start: number, count: number, out: ByteWriter): boolean {
  out.ensure(count + 2);
  const { bytes } = out;
  let at = out.length;
  bytes[at++] = QUOTE;
  for (let index = start; index < start + count; index++) {
    const code = view.getUint8(index);
    if (code < 0x20 || code > 0x7e || code === QUOTE || code === BACKSLASH) return false;
    bytes[at++] = code;
  }
  bytes[at++] = QUOTE;
  out.length = at;
  return true;
}
