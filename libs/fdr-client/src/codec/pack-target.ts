import { ELEMENT_TYPES, alignedTo, type ElementType } from './typed-arrays.js';

/** Above this, a native copy costs less than a loop. */
const MAX_LOOP_CHARACTERS = 64;
const MAX_UTF8_CHARACTER_BYTES = 4;

const { get: heldLength } = Object.getOwnPropertyDescriptor(
  Object.getPrototypeOf(Uint8Array.prototype),
  'length',
) as { get: (this: ArrayLike<number>) => number };
/** A subclass can override `length`, and `set` would still copy all that the array holds. */
const isLengthTrue = (source: ArrayLike<number>, length: number) => heldLength.call(source) === length;

/**
 * Memory that records are packed into: a ring's, or the scratch. Each method writes one value of variable size
 * from `start`, and returns where it ends. If that would be past `limit`, it returns -1 and writes nothing there.
 */
export class PackTarget {
  declare readonly view: DataView;
  declare readonly bytes: Buffer;
  readonly #arrays: readonly { set(source: ArrayLike<number>, offset: number): void }[];

  constructor(memory: ArrayBuffer, offset: number, length: number) {
    this.view = new DataView(memory, offset, length);
    this.bytes = Buffer.from(memory, offset, length);
    this.#arrays = ELEMENT_TYPES.map(
      ({ bytes, TypedArray }) => new TypedArray(memory, offset, length / bytes),
    );
  }

  /** u32 (length × 2, plus 1 if wide), then one byte for each ASCII character or two for each UTF-16 unit. */
  string(text: string, start: number, limit: number): number {
    const { view, bytes } = this;
    const { length } = text;
    const at = start + 4;
    if (at + length > limit) return -1;
    let seen = 0;
    // Only ASCII is as long in UTF-8. Without room for one more character, other text could be cut to that length.
    if (length > MAX_LOOP_CHARACTERS && at + length + MAX_UTF8_CHARACTER_BYTES <= limit) {
      if (bytes.write(text, at, length + MAX_UTF8_CHARACTER_BYTES) !== length) seen = 0x80;
    } else {
      for (let index = 0; index < length; index++) {
        const unit = text.charCodeAt(index);
        seen |= unit;
        bytes[at + index] = unit;
      }
    }
    const isWide = seen >= 0x80;
    view.setUint32(start, length * 2 + (isWide ? 1 : 0), true);
    if (!isWide) return at + length;
    if (at + length * 2 > limit) return -1;
    for (let index = 0; index < length; index++) view.setUint16(at + index * 2, text.charCodeAt(index), true);
    return at + length * 2;
  }

  /** u32 length, then the bytes. */
  blob(source: Uint8Array, start: number, limit: number): number {
    const { length } = source;
    const end = start + 4 + length;
    if (end > limit || !isLengthTrue(source, length)) return -1;
    this.view.setUint32(start, length, true);
    this.bytes.set(source, start + 4);
    return end;
  }

  /** In the `numbers` layout, with one copy. */
  typedArray(source: ArrayLike<number>, { code, bytes }: ElementType, start: number, limit: number): number {
    const at = alignedTo(bytes, start + 4);
    const { length } = source;
    const end = at + length * bytes;
    if (end > limit || !isLengthTrue(source, length)) return -1;
    this.view.setUint32(start, length * 16 + code, true);
    this.#arrays[code]?.set(source, at / bytes);
    return end;
  }
}
