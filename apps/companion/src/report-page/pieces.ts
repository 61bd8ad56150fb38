import { markup, type Html } from '../page/html.js';
import { SIGNS, type Note } from '../web/health.js';
import { splitAtFigures } from '../web/units.js';

/** More rows than this are folded away, so that no list needs a scrolling box. */
const OPEN_ROWS = 40;

export type Cell = Html | string;

/** Text in which no number is parted from its unit. */
export const prose = (text: string): Html =>
  markup`${splitAtFigures(text).map((part, index) => (index % 2 === 0 ? part : markup`<span class="figure">${part}</span>`))}`;

export const signed = ({ tone, text }: Note): Html =>
  markup`<span class="note ${tone}">${SIGNS[tone]} ${prose(text)}</span>`;

export const facts = (entries: Record<string, Cell | null | undefined>): Html =>
  markup`<dl>${Object.entries(entries).map(([name, value]) => value !== null && value !== undefined && markup`<div><dt>${name}</dt><dd>${typeof value === 'string' ? prose(value) : value}</dd></div>`)}</dl>`;

export const key = (text: string | false): Html | false =>
  text !== false && markup`<p class="key">${text}</p>`;

/** A row of one cell is a heading. `text` is the column that may wrap. */
export function table(
  head: readonly string[],
  rows: readonly (readonly Cell[])[],
  text: number,
  look = 'stack',
): Html {
  const row = (cells: readonly Cell[]) =>
    cells.length === 1
      ? markup`<tr><th class="kind" colspan="${head.length}">${cells}</th></tr>`
      : markup`<tr>${cells.map((cell, column) => markup`<td class="${column === text ? 'text' : ''}" data-label="${head[column] ?? ''}">${cell}</td>`)}</tr>`;
  return markup`<table class="${look}"><tr class="head">${head.map((name) => markup`<th>${name}</th>`)}</tr>${rows.map(row)}</table>`;
}

/** For a list in order of time, whose last column is prose. Of a long one, the end is open. */
export function timedList(head: readonly string[], rows: readonly (readonly Cell[])[]): Html {
  const earlier = rows.slice(0, -OPEN_ROWS);
  const later = rows.slice(-OPEN_ROWS);
  const list = (some: typeof rows) => table(head, some, head.length - 1);
  return markup`${earlier.length > 0 && markup`<details><summary>The ${earlier.length} before these</summary>${list(earlier)}</details>`}${list(later)}`;
}
