// Which of a flight's segments retention has deleted.
import type { FlightGap, Manifest } from '@flight-companion/contracts';

export const isInGap = (gaps: readonly FlightGap[], index: number): boolean =>
  gaps.some(({ first_segment, last_segment }) => index >= first_segment && index <= last_segment);

export const segmentsIn = (gaps: readonly FlightGap[]): number =>
  gaps.reduce((sum, { first_segment, last_segment }) => sum + last_segment - first_segment + 1, 0);

/** Before format 3, retention deleted only the oldest segments, and did not note their times. */
export const gapOfOldest = (count: number): FlightGap[] =>
  count > 0 ? [{ first_segment: 0, last_segment: count - 1, from_s: 0, to_s: null }] : [];

export const gapsOfManifest = ({ gaps, deleted_segments }: Manifest): readonly FlightGap[] =>
  gaps ?? gapOfOldest(deleted_segments);

/** After one more deletion. Gaps that touch become one, so there are never more of them than segments between. */
export function gapsAfter(gaps: readonly FlightGap[], index: number, fromS = 0, toS?: number): FlightGap[] {
  const added: FlightGap = { first_segment: index, last_segment: index, from_s: fromS, to_s: toS ?? null };
  const touches = (gap: FlightGap) => index >= gap.first_segment - 1 && index <= gap.last_segment + 1;
  const joined = gaps.filter(touches).reduce(join, added);
  return [...gaps.filter((gap) => !touches(gap)), joined].sort((a, b) => a.first_segment - b.first_segment);
}

function join(a: FlightGap, b: FlightGap): FlightGap {
  const later = a.last_segment > b.last_segment ? a : b;
  return {
    first_segment: Math.min(a.first_segment, b.first_segment),
    last_segment: later.last_segment,
    from_s: Math.min(a.from_s, b.from_s),
    to_s: later.to_s === null ? null : Math.max(a.to_s ?? later.to_s, b.to_s ?? later.to_s),
  };
}
