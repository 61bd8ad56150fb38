import { count, moment } from '../web/units.js';

export const MAX_QUOTED_LENGTH = 120;

export type Timed<T> = T & { readonly at_s: number };

export interface Tally {
  count: number;
  lastS: number;
}

/** Something that the records show, in a sentence. None says that it was the cause. */
export interface Finding {
  /** When it was last so. */
  readonly atS: number;
  readonly text: string;
}

export const at = (seconds: number): string => `at ${moment(seconds, 0)}`;

export const times = (number: number): string => (number === 2 ? 'twice' : `${count(number)} times`);

export const when = (tally: Tally): string =>
  tally.count === 1 ? at(tally.lastS) : `${times(tally.count)}, last ${at(tally.lastS)}`;
