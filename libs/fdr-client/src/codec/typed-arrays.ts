// The `numbers` layout: a u32 (count × 16 + the element's type), padding to the element's size, then the elements.

interface TypedArrayClass {
  new (memory: ArrayBuffer, offset: number, length: number): Pick<Uint8Array, 'set'>;
  readonly BYTES_PER_ELEMENT: number;
}

export interface ElementType {
  readonly code: number;
  readonly bytes: number;
  /** The range of a type of integers. NaN for a float, of which nothing can be assumed. */
  readonly least: number;
  readonly greatest: number;
  readonly read: (view: DataView, at: number) => number;
  readonly TypedArray: TypedArrayClass;
}

const elements = (
  code: number,
  TypedArray: TypedArrayClass,
  read: ElementType['read'],
  least = NaN,
  greatest = NaN,
): ElementType => ({ code, bytes: TypedArray.BYTES_PER_ELEMENT, least, greatest, read, TypedArray });

/** A plain array is packed as the first. */
const TYPES = {
  Float64Array: elements(0, Float64Array, (view, at) => view.getFloat64(at, true)),
  Float32Array: elements(1, Float32Array, (view, at) => view.getFloat32(at, true)),
  Int32Array: elements(2, Int32Array, (view, at) => view.getInt32(at, true), -(2 ** 31), 2 ** 31 - 1),
  Uint32Array: elements(3, Uint32Array, (view, at) => view.getUint32(at, true), 0, 2 ** 32 - 1),
  Int16Array: elements(4, Int16Array, (view, at) => view.getInt16(at, true), -32_768, 32_767),
  Uint16Array: elements(5, Uint16Array, (view, at) => view.getUint16(at, true), 0, 65_535),
  Int8Array: elements(6, Int8Array, (view, at) => view.getInt8(at), -128, 127),
  Uint8Array: elements(7, Uint8Array, (view, at) => view.getUint8(at), 0, 255),
};
export const { Float64Array: FLOAT64, Float32Array: FLOAT32 } = TYPES;
/** By code. */
export const ELEMENT_TYPES: readonly ElementType[] = Object.values(TYPES);
const BY_NAME = new Map<unknown, ElementType>(
  Object.entries({ ...TYPES, Uint8ClampedArray: TYPES.Uint8Array }),
);

export const alignedTo = (bytes: number, at: number): number => (at + bytes - 1) & -bytes;

/** Undefined for anything but a typed array of numbers. */
export const elementTypeOf = (value: unknown): ElementType | undefined =>
  ArrayBuffer.isView(value) ? BY_NAME.get((value as Uint8Array)[Symbol.toStringTag]) : undefined;
