// The digits that `String` gives for a double, several times faster, for the sizes that computed values have.
// The value times a power of ten is found exactly, as the sum of two doubles (Dekker's product). The answer is
// the roundest integer that is nearer to it than half the gap to the next double.

export const POWERS = Float64Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`));
const SPLITTER = 2 ** 27 + 1;
/** Far above the rounding error of the comparisons below. Anything this near a boundary is left to `String`. */
const MARGIN = 1e-4;
const double = new Float64Array(1);
const words = new Int32Array(double.buffer);

/** Seventeen digits, of which `high` has the first eight. `point` of them come before the decimal point. */
export const shortest = { high: 0, low: 0, point: 0 };

/** For 1e-6 <= size < 1e15. Fills `shortest`, or returns false when it cannot be sure. */
export function findShortest(size: number): boolean {
  double[0] = size;
  const top = words[1] ?? 0;
  // Below a power of two, the gap is half as wide.
  if (words[0] === 0 && (top & 0xfffff) === 0) return false;
  // 1233 / 4096 is log10(2), so this is the decimal exponent or one less.
  let scale = Math.min(22, 16 - ((((top >> 20) - 1023) * 1233) >> 12));
  if (size * (POWERS[scale] ?? 0) >= 1e17) scale--;
  const power = POWERS[scale] ?? 0;
  words[0] = 0;
  words[1] = (top & 0x7ff00000) - (53 << 20);
  const halfGap = double[0] * power;

  const product = size * power;
  const sizeHead = SPLITTER * size - (SPLITTER * size - size);
  const powerHead = SPLITTER * power - (SPLITTER * power - power);
  const sizeTail = size - sizeHead;
  const powerTail = power - powerHead;
  const error =
    sizeHead * powerHead - product + sizeHead * powerTail + sizeTail * powerHead + sizeTail * powerTail;
  const high = Math.floor(product / 1e9);
  const rest = product - high * 1e9 + error;
  if (high < 1e7 || high >= 1e8 || rest < 100 || rest > 1e9 - 100) return false;

  for (let step = 100; step >= 1; step /= 10) {
    const low = Math.floor(rest / step + 0.5) * step;
    const distance = Math.abs(low - rest);
    if (distance > halfGap + MARGIN) continue;
    if (distance > halfGap - MARGIN || distance > step / 2 - MARGIN) return false;
    shortest.high = high | 0;
    shortest.low = low | 0;
    shortest.point = 17 - scale;
    return true;
  }
  return false;
}

/** `digits` over 10 to the power of `scale`. */
export const decimal = { digits: 0, scale: 0 };

/** For a float32 with 1e-6 <= size < 1e4. Fills `decimal` with the fewest digits that are that float32. */
export function findShortestFloat32(size: number): void {
  double[0] = size;
  // This is the decimal exponent or one less. Two decimals of six digits are never one float32, so a shorter
  // answer is found at the first try, with zeros at its end. Nine digits are always enough.
  let scale = 4 - (((((words[1] ?? 0) >> 20) - 1023) * 1233) >> 12);
  for (; scale < POWERS.length; scale++) {
    const power = POWERS[scale] ?? 0;
    const digits = (size * power + 0.5) | 0;
    // The power is exact, so the division gives the double that is nearest to the decimal.
    if (Math.fround(digits / power) !== size) continue;
    decimal.digits = digits;
    break;
  }
  for (; scale > 0 && decimal.digits % 10 === 0; scale--) decimal.digits = (decimal.digits / 10) | 0;
  decimal.scale = scale;
}

export const hasQuickDecimal = (size: number): boolean => size >= 1e-6 && size < 1e4;

/** The double with the fewest digits that is this same float32: 0.1, and not 0.10000000149011612. */
export function shortestFloat32(value: number): number {
  const size = Math.abs(value);
  if (hasQuickDecimal(size)) {
    findShortestFloat32(size);
    return (Math.sign(value) * decimal.digits) / (POWERS[decimal.scale] ?? 0);
  }
  if (!(size > 0 && size < Infinity)) return value;
  for (let digits = size < 2 ** -126 ? 1 : 6; digits < 9; digits++) {
    const rounded = Number(value.toPrecision(digits));
    if (Math.fround(rounded) === value) return rounded;
  }
  return Number(value.toPrecision(9));
}
