const DIGIT_ZERO = 0x30;

/** A growing buffer that writes JSON tokens without making strings. `ensure` must precede direct writes. */
export class ByteWriter {
  bytes: Buffer;
  view: DataView;
  length = 0;
  /** `ensure` throws RangeError rather than pass this length. */
  limit = Infinity;

  constructor(initialBytes = 65_536) {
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
    } else if (size < 2e6 && Math.round(size * 1000) / 1000 === size) {
      this.#thousandths(value < 0, Math.round(size * 1000));
    } else {
      this.ascii(Number.isFinite(value) ? String(value) : `"${value}"`);
    }
  }

  /** Sensor values mostly have three decimals or fewer, and this is several times faster than `String`. */
  #thousandths(isNegative: boolean, thousandths: number): void {
    this.ensure(17);
    if (isNegative) this.bytes[this.length++] = 0x2d;
    this.#digits((thousandths / 1000) | 0, 1);
    this.bytes[this.length++] = 0x2e;
    this.#digits(thousandths % 1000, 3);
    while (this.bytes[this.length - 1] === DIGIT_ZERO) this.length--;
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
