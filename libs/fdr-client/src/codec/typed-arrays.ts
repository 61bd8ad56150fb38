// The `numbers` layout: a u32 (count × 16 + the element's type), padding to the element's size, then the elements.
import { scratchView } from './scratch.js';

interface ElementType {
  readonly bytes: number;
  /** The range of a type of integers. NaN for a float, of which nothing can be assumed. */
  readonly least: number;
  readonly greatest: number;
  readonly read: (view: DataView, at: number) => number;
  readonly scratch: { set(source: ArrayLike<number>, offset: number): void };
}

const { buffer } = scratchView;
const elements = (
  scratch: ElementType['scratch'] & { BYTES_PER_ELEMENT: number },
  read: ElementType['read'],
  least = NaN,
  greatest = NaN,
): ElementType => ({ bytes: scratch.BYTES_PER_ELEMENT, least, greatest, read, scratch });

/** In the order of their codes. A plain array is packed as the first. */
const TYPES = {
  Float64Array: elements(new Float64Array(buffer), (view, at) => view.getFloat64(at, true)),
  Float32Array: elements(new Float32Array(buffer), (view, at) => view.getFloat32(at, true)),
  Int32Array: elements(
    new Int32Array(buffer),
    (view, at) => view.getInt32(at, true),
    -(2 ** 31),
    2 ** 31 - 1,
  ),
  Uint32Array: elements(new Uint32Array(buffer), (view, at) => view.getUint32(at, true), 0, 2 ** 32 - 1),
  Int16Array: elements(new Int16Array(buffer), (view, at) => view.getInt16(at, true), -32_768, 32_767),
  Uint16Array: elements(new Uint16Array(buffer), (view, at) => view.getUint16(at, true), 0, 65_535),
  Int8Array: elements(new Int8Array(buffer), (view, at) => view.getInt8(at), -128, 127),
  Uint8Array: elements(new Uint8Array(buffer), (view, at) => view.getUint8(at), 0, 255),
};
export const { Float64Array: FLOAT64, Float32Array: FLOAT32 } = TYPES;
export const ELEMENT_TYPES: readonly ElementType[] = Object.values(TYPES);
const CODES = new Map<unknown, number>(Object.keys(TYPES).map((name, code) => [name, code]));
CODES.set('Uint8ClampedArray', ELEMENT_TYPES.indexOf(TYPES.Uint8Array));

export const alignedTo = (bytes: number, at: number): number => (at + bytes - 1) & -bytes;

const codeOf = (value: unknown) =>
  ArrayBuffer.isView(value) ? CODES.get((value as Uint8Array)[Symbol.toStringTag]) : undefined;

/** Undefined for anything but a typed array of numbers. */
export function elementTypeOf(value: unknown): ElementType | undefined {
  const code = codeOf(value);
  return code === undefined ? undefined : ELEMENT_TYPES[code];
}

/** Copies it into the scratch in one step, and returns where it ends. Throws RangeError past the scratch's end. */
export function packTypedArray(
  array: ArrayLike<number>,
  { bytes, scratch }: ElementType,
  start: number,
): number {
  const at = alignedTo(bytes, start + 4);
  scratch.set(array, at / bytes);
  scratchView.setUint32(start, array.length * 16 + (codeOf(array) ?? 0), true);
  return at + array.length * bytes;
}
