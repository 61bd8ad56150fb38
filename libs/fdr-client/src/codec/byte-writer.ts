import {
  decimal,
  findShortest,
  findShortestFloat32,
  hasQuickDecimal,
  POWERS,
  shortest,
  shortestFloat32,
} from './shortest.js';

const DIGIT_ZERO = 0x30;
const POINT = 0x2e;

/** Text that is written often, as doubles, which are copied eight bytes at a time. No UTF-8 reads as a NaN. */
export class Token {
  readonly length: number;
  readonly words: Float64Array;

  constructor(text: string) {
    this.length = Buffer.byteLength(text);
    this.words = new Float64Array(Math.ceil(this.length / 8));
    Buffer.from(this.words.buffer).write(text);
  }
}

/** The four digits of each number below 10,000, as one word. */
const FOUR_DIGITS = new Int32Array(10_000);

/** Left to the first writer, because a loop this long wakes the optimiser in every program that only publishes. */
function fillFourDigits(): void {
  for (let value = 0; value < 10_000; value++)
    FOUR_DIGITS[value] =
      0x30303030 +
      ((value / 1000) | (((value / 100) % 10) << 8) | (((value / 10) % 10) << 16) | ((value % 10) << 24));
}

/** How many bytes the point and the digits of 0 to 999 thousandths take. */
const FRACTION_LENGTHS = Uint8Array.from({ length: 1000 }, (_, value) =>
  value % 10 ? 4 : value % 100 ? 3 : 2,
);

function writeEightDigits(view: DataView, at: number, value: number): void {
  const upper = (value / 10_000) | 0;
  view.setInt32(at, FOUR_DIGITS[upper] ?? 0, true);
  view.setInt32(at + 4, FOUR_DIGITS[value - upper * 10_000] ?? 0, true);
}

/** A growing buffer that writes JSON tokens without making strings. `ensure` must precede direct writes. */
export class ByteWriter {
  bytes: Buffer;
  view: DataView;
  length = 0;
  /** `ensure` throws RangeError rather than pass this length. */
  limit = Infinity;

  constructor(initialBytes = 65_536) {
    if (FOUR_DIGITS[0] === 0) fillFourDigits();
    this.bytes = Buffer.allocUnsafeSlow(initialBytes);
    this.view = new DataView(this.bytes.buffer);
  }

  /** A view of what has been written, valid until the next write. */
  get written(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  ensure(count: number): void {
    if (this.length + count > this.bytes.length) this.#grow(this.length + count);
  }

  #grow(needed: number): void {
    if (needed > this.limit) throw new RangeError('the record is too large as JSON');
    const larger = Buffer.allocUnsafeSlow(Math.min(this.limit, Math.max(needed, this.bytes.length * 2)));
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
    this.view = new DataView(larger.buffer);
  }

  byte(value: number): void {
    this.ensure(1);
    this.bytes[this.length++] = value;
  }

  append(source: Uint8Array): void {
    const count = source.length;
    this.ensure(count);
    const { bytes, length } = this;
    if (count > 12) bytes.set(source, length);
    else for (let index = 0; index < count; index++) bytes[length + index] = source[index] ?? 0;
    this.length = length + count;
  }

  token({ length, words }: Token): void {
    this.ensure(length + 7);
    const { view, length: at } = this;
    for (let index = 0; index < words.length; index++)
      view.setFloat64(at + 8 * index, words[index] ?? 0, true);
    this.length = at + length;
  }

  text(value: string): void {
    this.ensure(Buffer.byteLength(value));
    this.length += this.bytes.write(value, this.length);
  }

  /** For short text known to be ASCII. */
  ascii(value: string): void {
    this.ensure(value.length);
    const { bytes, length } = this;
    for (let index = 0; index < value.length; index++) bytes[length + index] = value.charCodeAt(index);
    this.length = length + value.length;
  }

  /** As `JSON.stringify` would, except that NaN and the infinities become strings. */
  number(value: number): void {
    const size = Math.abs(value);
    if (size < 1e15 && Math.floor(size) === size) {
      this.ensure(17);
      if (value < 0) this.bytes[this.length++] = 0x2d;
      const high = Math.floor(size / 1e9);
      if (high > 0) this.#digits(high, 1);
      this.#digits(size - high * 1e9, high > 0 ? 9 : 1);
    } else if (size < 2e6 && ((size * 1000 + 0.5) | 0) / 1000 === size) {
      this.#thousandths(value < 0, (size * 1000 + 0.5) | 0);
    } else if (size >= 1e-6 && size < 1e15 && findShortest(size)) {
      this.#shortest(value < 0);
    } else {
      this.ascii(Number.isFinite(value) ? String(value) : `"${value}"`);
    }
  }

  /** As `number` would write the shortest decimal that is this float32. A point cloud has a great many. */
  float32(value: number): void {
    const size = Math.abs(value);
    if (!hasQuickDecimal(size)) return this.number(shortestFloat32(value));
    findShortestFloat32(size);
    const { digits, scale } = decimal;
    const power = POWERS[scale] ?? 0;
    const whole = (digits / power) | 0;
    this.ensure(24);
    this.bytes[this.length] = 0x2d;
    this.length += Number(value < 0);
    this.#digits(whole, 1);
    if (scale === 0) return;
    this.bytes[this.length++] = POINT;
    this.#digits(digits - whole * power, scale);
  }

  /** Sensor values mostly have three decimals or fewer, and this is several times faster than `String`. */
  #thousandths(isNegative: boolean, thousandths: number): void {
    this.ensure(17);
    // Without a branch, because the sign of noise cannot be predicted.
    this.bytes[this.length] = 0x2d;
    this.length += Number(isNegative);
    const whole = (thousandths / 1000) | 0;
    const fraction = thousandths - whole * 1000;
    if (whole < 10) this.bytes[this.length++] = DIGIT_ZERO + whole;
    else this.#digits(whole, 1);
    this.view.setInt32(this.length, (FOUR_DIGITS[fraction] ?? 0) - DIGIT_ZERO + POINT, true);
    this.length += FRACTION_LENGTHS[fraction] ?? 0;
  }

  #shortest(isNegative: boolean): void {
    const { high, low, point } = shortest;
    this.ensure(32);
    const { bytes, view } = this;
    bytes[this.length] = 0x2d;
    const start = this.length + Number(isNegative);
    // The digits are written after room for the point, or for "0." and the zeros that follow it.
    const first = start + (point > 0 ? 1 : 2 - point);
    const middle = (low / 10) | 0;
    for (let at = start; at < first; at++) bytes[at] = DIGIT_ZERO;
    writeEightDigits(view, first, high);
    writeEightDigits(view, first + 8, middle);
    bytes[first + 16] = DIGIT_ZERO + low - middle * 10;
    for (let at = start; at < start + point; at++) bytes[at] = bytes[at + 1] ?? 0;
    bytes[start + Math.max(1, point)] = POINT;
    this.length = first + 17;
    while (bytes[this.length - 1] === DIGIT_ZERO) this.length--;
  }

  #digits(value: number, atLeast: number): void {
    let rest = value | 0;
    let count = 1;
    for (let power = 10; power <= rest; power *= 10) count++;
    if (count < atLeast) count = atLeast;
    const { bytes, length } = this;
    for (let index = count - 1; index >= 0; index--) {
      const next = (rest / 10) | 0;
      bytes[length + index] = DIGIT_ZERO + rest - next * 10;
      rest = next;
    }
    this.length = length + count;
  }
}
