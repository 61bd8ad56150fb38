import { SIZES, sizeOf, type MessageType, type Scalar, type Values } from './messages.js';

const MAX_PAYLOAD_BYTES = 255;

const padded = new Uint8Array(MAX_PAYLOAD_BYTES);
const view = new DataView(padded.buffer);

const READERS: Record<Scalar, (at: number) => number> = {
  u8: (at) => view.getUint8(at),
  char: (at) => view.getUint8(at),
  i8: (at) => view.getInt8(at),
  u16: (at) => view.getUint16(at, true),
  i16: (at) => view.getInt16(at, true),
  u32: (at) => view.getUint32(at, true),
  i32: (at) => view.getInt32(at, true),
  f32: (at) => view.getFloat32(at, true),
  // Times in microseconds, which a double holds exactly for centuries.
  u64: (at) => view.getUint32(at, true) + view.getUint32(at + 4, true) * 2 ** 32,
};

function write(type: Scalar, at: number, value: number): void {
  if (type === 'f32') view.setFloat32(at, value, true);
  else if (type === 'u64') view.setBigUint64(at, BigInt(Math.round(value)), true);
  else for (let byte = 0; byte < SIZES[type]; byte++) padded[at + byte] = Math.round(value) >> (8 * byte);
}

/** MAVLink 2 cuts the zeros from a payload's end, and a newer sender may add fields. */
export function decodePayload<M extends MessageType>({ fields }: M, payload: Uint8Array): Values<M> {
  const values: Record<string, number | number[]> = {};
  let at = 0;
  padded.fill(0, payload.length).set(payload);
  for (const name in fields) {
    const type = fields[name] ?? 'u8';
    values[name] =
      typeof type === 'string'
        ? READERS[type](at)
        : Array.from({ length: type[1] }, (_, index) => READERS[type[0]](at + index * SIZES[type[0]]));
    at += sizeOf(type);
  }
  // It has just been given each of the type's fields.
  return values as Values<M>;
}

/** With its extensions. What is left out is 0, and an array that is too long is cut. */
export function encodePayload<M extends MessageType>({ fields }: M, values: Partial<Values<M>>): Uint8Array {
  let at = 0;
  for (const [name, type] of Object.entries(fields)) {
    const [scalar, count] = typeof type === 'string' ? [type, 1] : type;
    const given: number | ArrayLike<number> = values[name] ?? 0;
    const items = typeof given === 'number' ? [given] : given;
    for (let index = 0; index < count; index++) {
      write(scalar, at, items[index] ?? 0);
      at += SIZES[scalar];
    }
  }
  return padded.slice(0, at);
}
