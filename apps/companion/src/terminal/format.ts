import type { Sortie } from '@flight-companion/contracts';
import { counted, moment } from '../web/units.js';
import { splitAtFigures } from '../web/units.js';

export { byteSize, duration } from '../web/units.js';

export function table(rows: readonly (readonly string[])[]): string[] {
  const widths = (rows[0] ?? []).map((_, column) =>
    rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

/** Breaks a text at its spaces, but not between a number and its unit. A word that is longer than the width stays whole. */
export function wrapped(text: string, width: number): string[] {
  const joined = splitAtFigures(text).map((part, index) =>
    index % 2 === 0 ? part : part.replace(' ', '\0'),
  );
  const lines = joined.join('').match(new RegExp(`\\S(?:.{0,${width - 2}}\\S)?(?= |$)|\\S+`, 'g')) ?? [];
  return lines.map((line) => line.replaceAll('\0', ' '));
}

/** Quoted so that it can be pasted into a shell. */
export const shellWord = (text: string): string =>
  /^[\w./,:+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;

/** Text from files must not be able to move the cursor. */
export const printable = (text: string): string => text.replace(/[^\P{Cc}\n]/gu, '?');

/** Text from a file or a server must not start a row of its own. */
export const oneLine = (text: string): string => text.replace(/\s+/g, ' ');

const LISTED_SORTIES = 3;

/** Such as "armed from 12 s to 340 s and from 400 s on". */
export function sortiesInWords(sorties: readonly Sortie[]): string {
  const spans = sorties
    .slice(0, LISTED_SORTIES)
    .map(
      ({ armed_at_s: fromS, disarmed_at_s: toS }) =>
        `from ${moment(fromS, 0)} ${toS === null ? 'on' : `to ${moment(toS, 0)}`}`,
    );
  const left = sorties.length - spans.length;
  return `armed ${[...spans, ...(left > 0 ? [`in ${counted(left, 'more sortie')}`] : [])].join(' and ')}`;
}
