import { Token } from './byte-writer.js';
import type { Layout, LayoutField } from './layout.js';
import { alignedTo, ELEMENT_TYPES, FLOAT32, FLOAT64 } from './typed-arrays.js';
import { taggedUnpacker } from './unpack-tagged.js';
import {
  COMMA,
  FALSE,
  MACHINE_UNPACKERS,
  NULL,
  take,
  takeByte,
  takeCount,
  TRUE,
  unpackBytes,
  unpackNumber,
  unpackString,
  unpackText,
  type PackedInput,
  type Unpack,
} from './unpack-values.js';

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
      return (input, out) => unpackBytes(input, out, layout.size);
    case 'text':
      return (input, out) => unpackText(input, out, layout.size);
    case 'numbers':
      return unpackNumbers;
    case 'enum':
      return enumUnpacker(layout.values.map((value) => new Token(JSON.stringify(value))));
    case 'nullable': {
      const inner = buildUnpacker(layout.of);
      return (input, out) => (flag(input) ? inner(input, out) : out.token(NULL));
    }
    case 'array':
      return arrayUnpacker(buildUnpacker(layout.of), layout.count, layout.gap ?? 0);
    case 'tuple':
      return tupleUnpacker(layout.items.map(buildUnpacker));
    case 'object':
      return objectUnpacker(layout.fields);
    case 'tagged':
      return taggedUnpacker(layout.names);
    default:
      return MACHINE_UNPACKERS[layout.t];
  }
}

function flag(input: PackedInput): boolean {
  const value = takeByte(input);
  if (value > 1) throw new RangeError('a flag is neither 0 nor 1');
  return value === 1;
}

const unpackBigInt: Unpack = (input, out) => {
  const isNegative = flag(input);
  out.ascii(`"${isNegative ? '-' : ''}${input.view.getBigUint64(take(input, 8), true)}"`);
};

const unpackNumbers: Unpack = (input, out) => {
  const { view } = input;
  const prefix = takeCount(input);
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

function enumUnpacker(texts: Token[]): Unpack {
  return (input, out) => {
    const text = texts[input.view.getUint16(take(input, 2), true)];
    if (!text) throw new RangeError('an enum index is out of range');
    out.token(text);
  };
}

function arrayUnpacker(item: Unpack, fixedCount: number | undefined, gap: number): Unpack {
  return (input, out) => {
    const count = fixedCount ?? takeCount(input);
    out.byte(0x5b);
    for (let index = 0; index < count; index++) {
      if (index > 0) {
        take(input, gap);
        out.byte(COMMA);
      }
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
  const fields = layoutFields.map(({ name, optional, skip = 0, of }) => ({
    key: new Token(`,${JSON.stringify(name)}:`),
    optional,
    skip,
    unpack: buildUnpacker(of),
  }));
  return (input, out) => {
    const start = out.length;
    for (const field of fields) {
      if (field.skip > 0) take(input, field.skip);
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
