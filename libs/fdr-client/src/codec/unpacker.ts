import { Token, type ByteWriter } from './byte-writer.js';
import type { Layout, LayoutField } from './layout.js';
import { alignedTo, ELEMENT_TYPES, FLOAT32, FLOAT64 } from './typed-arrays.js';

/** The packed bytes of one record: `at` to `end` of `view`. */
export interface PackedInput {
  readonly view: DataView;
  readonly end: number;
  at: number;
}

export type Unpack = (input: PackedInput, out: ByteWriter) => void;

const QUOTE = 0x22;
const COMMA = 0x2c;
const BACKSLASH = 0x5c;
const NULL = new Token('null');
const TRUE = new Token('true');
const FALSE = new Token('false');

/**
 * A function that turns packed bytes into JSON, or throws RangeError when they do not fit the layout.
 * It is built from closures and never from source text, because the layout comes from another process.
 */
export function buildUnpacker(layout: Layout): Unpack {
  switch (layout.t) {
    case 'number':
      return unpackNumber;
    case 'boolean':
      return (input, out) => out.token(flag(input) ? TRUE : FALSE);
    case 'string':
      return unpackString;
    case 'bigint':
      return unpackBigInt;
    case 'bytes':
      return unpackBytes;
    case 'numbers':
      return unpackNumbers;
    case 'enum':
      return enumUnpacker(layout.values.map((value) => new Token(JSON.stringify(value))));
    case 'nullable': {
      const inner = buildUnpacker(layout.of);
      return (input, out) => (flag(input) ? inner(input, out) : out.token(NULL));
    }
    case 'array':
      return arrayUnpacker(buildUnpacker(layout.of));
    case 'tuple':
      return tupleUnpacker(layout.items.map(buildUnpacker));
    case 'object':
      return objectUnpacker(layout.fields);
  }
}

function take(input: PackedInput, count: number): number {
  const at = input.at;
  if (at + count > input.end) throw new RangeError('the record is shorter than its layout');
  input.at = at + count;
  return at;
}

function flag(input: PackedInput): boolean {
  const value = input.view.getUint8(take(input, 1));
  if (value > 1) throw new RangeError('a flag is neither 0 nor 1');
  return value === 1;
}

const unpackNumber: Unpack = (input, out) => out.number(input.view.getFloat64(take(input, 8), true));

const unpackString: Unpack = (input, out) => {
  const { view } = input;
  const prefix = view.getUint32(take(input, 4), true);
  const isWide = (prefix & 1) === 1;
  const count = isWide ? prefix - 1 : prefix / 2;
  const start = take(input, count);
  if (!isWide && copyPlainAscii(view, start, count, out)) return;
  out.text(
    JSON.stringify(
      Buffer.from(view.buffer, view.byteOffset + start, count).toString(isWide ? 'utf16le' : 'latin1'),
    ),
  );
};

const unpackBigInt: Unpack = (input, out) => {
  const isNegative = flag(input);
  out.ascii(`"${isNegative ? '-' : ''}${input.view.getBigUint64(take(input, 8), true)}"`);
};

const unpackBytes: Unpack = (input, out) => {
  const { view } = input;
  const count = view.getUint32(take(input, 4), true);
  const text = Buffer.from(view.buffer, view.byteOffset + take(input, count), count).toString('base64');
  out.byte(QUOTE);
  out.text(text);
  out.byte(QUOTE);
};

const unpackNumbers: Unpack = (input, out) => {
  const { view } = input;
  const prefix = view.getUint32(take(input, 4), true);
  const type = ELEMENT_TYPES[prefix & 15];
  if (!type) throw new RangeError('an array has an unknown type of element');
  const { bytes, read } = type;
  input.at = alignedTo(bytes, input.at);
  const start = take(input, (prefix >>> 4) * bytes);
  out.byte(0x5b);
  for (let at = start; at < input.at; at += bytes) {
    if (at > start) out.byte(COMMA);
    // A direct call can be inlined, and its result then needs no allocation.
    if (type === FLOAT64) out.number(view.getFloat64(at, true));
    else if (type === FLOAT32) out.float32(view.getFloat32(at, true));
    else out.number(read(view, at));
  }
  out.byte(0x5d);
};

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

function enumUnpacker(texts: Token[]): Unpack {
  return (input, out) => {
    const text = texts[input.view.getUint16(take(input, 2), true)];
    if (!text) throw new RangeError('an enum index is out of range');
    out.token(text);
  };
}

function arrayUnpacker(item: Unpack): Unpack {
  return (input, out) => {
    const count = input.view.getUint32(take(input, 4), true);
    out.byte(0x5b);
    for (let index = 0; index < count; index++) {
      if (index > 0) out.byte(COMMA);
      item(input, out);
    }
    out.byte(0x5d);
  };
}

function tupleUnpacker(items: Unpack[]): Unpack {
  return (input, out) => {
    let separator = 0x5b;
    for (const item of items) {
      out.byte(separator);
      item(input, out);
      separator = COMMA;
    }
    out.byte(0x5d);
  };
}

function objectUnpacker(layoutFields: readonly LayoutField[]): Unpack {
  const fields = layoutFields.map(({ name, optional, of }) => ({
    key: new Token(`,${JSON.stringify(name)}:`),
    optional,
    unpack: buildUnpacker(of),
  }));
  return (input, out) => {
    const start = out.length;
    for (const field of fields) {
      if (field.optional && !flag(input)) continue;
      out.token(field.key);
      // Most fields are numbers, and a direct call can be inlined.
      if (field.unpack === unpackNumber) unpackNumber(input, out);
      else field.unpack(input, out);
    }
    // Every key begins with a comma. The first one becomes the opening brace.
    if (out.length === start) out.byte(COMMA);
    out.bytes[start] = 0x7b;
    out.byte(0x7d);
  };
}
