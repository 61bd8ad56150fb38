// The `tagged` layout, in which each value says what it is. It is for languages whose payloads have no fixed type.
import { Token, type ByteWriter } from './byte-writer.js';
import { MACHINE_TYPES } from './layout.js';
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
  unpackText,
  type PackedInput,
  type Unpack,
} from './unpack-values.js';

/** The tags below these are the machine types' codes. */
const TAG_NULL = 16;
const TAG_FALSE = 17;
const TAG_TRUE = 18;
const TAG_TEXT = 19;
const TAG_BYTES = 20;
const TAG_LIST = 21;
const TAG_OBJECT = 22;
const TAG_TENSOR = 23;
const INLINE_NAME = 0xffff;
const MAX_DEPTH = 64;
const MAX_DIMENSIONS = 8;
const BY_CODE = MACHINE_TYPES.map((type) => MACHINE_UNPACKERS[type]);

function machineUnpacker(code: number): Unpack {
  const unpack = BY_CODE[code];
  if (!unpack) throw new RangeError('a value has an unknown tag');
  return unpack;
}

function sequence(out: ByteWriter, open: number, count: number, item: () => void): void {
  out.byte(open);
  for (let index = 0; index < count; index++) {
    if (index > 0) out.byte(COMMA);
    item();
  }
  // "]" follows "[" by two, as "}" does "{".
  out.byte(open + 2);
}

function unpackTensor(input: PackedInput, out: ByteWriter): void {
  const element = machineUnpacker(takeByte(input));
  const lengths = Array.from({ length: takeByte(input) }, () => takeCount(input));
  // With a length of 0, the others could describe any number of empty rows in no bytes.
  if (lengths.length > MAX_DIMENSIONS || lengths.includes(0))
    throw new RangeError('a tensor has a bad shape');
  lengths.reduceRight<() => void>(
    (item, length) => () => sequence(out, 0x5b, length, item),
    () => element(input, out),
  )();
}

export function taggedUnpacker(names: readonly string[]): Unpack {
  const keys = names.map((name) => new Token(JSON.stringify(name)));

  function unpackField(input: PackedInput, out: ByteWriter, depth: number): void {
    const index = input.view.getUint16(take(input, 2), true);
    const key = keys[index];
    if (index === INLINE_NAME) unpackText(input, out);
    else if (key) out.token(key);
    else throw new RangeError("a field's name is out of range");
    out.byte(0x3a);
    unpack(input, out, depth);
  }

  function unpack(input: PackedInput, out: ByteWriter, depth: number): void {
    if (depth > MAX_DEPTH) throw new RangeError('a value is nested too deep');
    const tag = takeByte(input);
    switch (tag) {
      case TAG_NULL:
        return out.token(NULL);
      case TAG_FALSE:
        return out.token(FALSE);
      case TAG_TRUE:
        return out.token(TRUE);
      case TAG_TEXT:
        return unpackText(input, out);
      case TAG_BYTES:
        return unpackBytes(input, out);
      case TAG_LIST:
        return sequence(out, 0x5b, takeCount(input), () => unpack(input, out, depth + 1));
      case TAG_OBJECT:
        return sequence(out, 0x7b, takeCount(input), () => unpackField(input, out, depth + 1));
      case TAG_TENSOR:
        return unpackTensor(input, out);
      default:
        return machineUnpacker(tag)(input, out);
    }
  }

  return (input, out) => unpack(input, out, 0);
}
