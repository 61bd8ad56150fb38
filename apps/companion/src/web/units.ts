export function byteSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${'KMGT'.charAt(power - 1)}iB`;
}

export function duration(seconds: number): string {
  if (seconds < 60) return `${seconds.toFixed(1)} s`;
  const minutes = Math.floor(seconds / 60);
  return minutes < 60
    ? `${minutes} min ${Math.floor(seconds % 60)} s`
    : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** An unknown value is never shown as zero. */
export const measured = (value: number | null, unit: string, digits = 1): string =>
  value === null ? 'unknown' : `${value.toFixed(digits)} ${unit}`;

export const count = (value: number): string => value.toLocaleString('en');

export const counted = (value: number, noun: string): string =>
  `${count(value)} ${noun}${value === 1 ? '' : 's'}`;

/** About four significant digits, and every digit before the point that means something. */
export function figure(value: number | null | undefined): string {
  if (value === null || value === undefined) return '–';
  const size = Math.abs(value);
  if (size >= 1e15) return Number(value.toPrecision(size < 1e21 ? 13 : 4)).toExponential();
  return String(size >= 1000 ? Math.round(value * 10) / 10 : Number(value.toPrecision(4)));
}

/** A moment of the flight, from its start. Every axis, list and sentence gives it this way. */
export const moment = (seconds: number, digits = 1): string => `${Number(seconds.toFixed(digits))} s`;

export const megabytes = (bytes: number | null): string =>
  bytes !== null && bytes >= 1e9
    ? measured(bytes / 1e9, 'GB', bytes < 1e10 ? 2 : 1)
    : measured(bytes && bytes / 1e6, 'MB', 0);

/** Splits a text so that every second part is a number with its unit, which must not be parted by a line break. */
export const splitAtFigures = (text: string): string[] =>
  text.split(/((?<![\w.])\d[\d.,]{0,20} (?:ms|s|min|m|h|V|W|%|°C|MHz|rpm|[KMGT]i?B)(?!\w))/);
