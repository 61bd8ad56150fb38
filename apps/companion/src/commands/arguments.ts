// Parsers for the values of flags.
import { InvalidArgumentError } from 'commander';

export const wholeNumber = (most: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 0 to ${most}.`);
};

export function ordinal(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number from 1.');
}

export function positiveSeconds(text: string): number {
  if (Number.isFinite(Number(text)) && Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('Give a number of seconds above 0.');
}

/** Seconds into the flight, or a moment. */
export function instant(text: string): Date | number {
  const [, at, digits] = /^(@?)(-?\d+(?:\.\d+)?(?:e\+?\d+)?)$/i.exec(text) ?? [];
  const value = Number(digits);
  // People pass only nines, such as 9999999999, to mean "to the end".
  const unixMs = at ? value * 1000 : /^9+$/.test(text) ? undefined : unixMsOf(value);
  if (unixMs === undefined && Math.abs(value) < 1e10) return value;
  // A time with no zone is taken as UTC, as the flight's own times are.
  const iso = /^\d{4}-\d\d-\d\d([T ]|$)/.test(text)
    ? text.replace(' ', 'T').replace(/T[\d:.]+$/, '$&Z')
    : NaN;
  // Rounded first, since a double can fall just short of the millisecond that was typed.
  const date = new Date(unixMs === undefined ? iso : Math.round(unixMs * 1000) / 1000);
  if (!Number.isNaN(date.getTime())) return date;
  throw new InvalidArgumentError(
    'Give seconds into the flight, such as 12.5, a time such as 2026-05-01T09:30:00Z, or a Unix time such as 1777627800.',
  );
}

/** No flight lasts for decades, so a number that is a date from mid-1998 to 2096, in s, ms, µs or ns, is that date. */
const unixMsOf = (value: number) =>
  [value * 1000, value, value / 1e3, value / 1e6].find((ms) => ms >= 9e11 && ms < 4e12);

export const collect = (text: string, earlier: string[] | undefined) => [
  ...(earlier ?? []),
  ...text.split(','),
];
