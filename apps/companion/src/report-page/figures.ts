// The sections with each field's figures.
import type { FlightSummary } from '@flight-companion/contracts';
import { markup, type Html } from '../page/html.js';
import type { BoardSeries } from '../report/board-series.js';
import { SIGNS } from '../web/health.js';
import { count, counted, figure } from '../web/units.js';
import { key, table, type Cell } from './pieces.js';

const HEAD = ['Field', 'Minimum', 'Mean', 'Maximum'];
/** The figures of a kind with more fields than this are folded away. */
const OPEN_FIELDS = 24;

type Figures = FlightSummary['vitals'][string];

const rowOf = (name: string, { min, mean, max, non_finite }: Figures, divisor = 1): Cell[] => [
  non_finite > 0
    ? markup`${name} <span class="note warn">${SIGNS.warn} ${count(non_finite)} NaN or infinite</span>`
    : name,
  ...[min, mean, max].map((value) => figure(value && value / divisor)),
];

export function boardSection(board: BoardSeries): Html | false {
  const rows = board
    .groups()
    .flatMap(([title, measures]) =>
      measures.map(({ label, statistics, divisor }) =>
        rowOf(`${title}: ${label}`, statistics.summary(), divisor),
      ),
    );
  return (
    rows.length > 0 &&
    markup`<section id="vitals"><h2>The board${board.hasAircraft && ' and the aircraft'} in figures</h2>${table(['Measure', ...HEAD.slice(1)], rows, 0)}</section>`
  );
}

export function fieldsSection({ kinds }: FlightSummary): Html {
  const groups = kinds.map(({ kind, records, rate_hz, fields }) => {
    const rate = rate_hz === null ? '' : `, ${figure(rate_hz)} a second`;
    const heading = markup`${kind} <span class="key">${counted(records, 'record')}${rate}</span>`;
    return { heading, rows: Object.entries(fields).map(([name, figures]) => rowOf(name, figures)) };
  });
  const open = groups
    .filter(({ rows }) => rows.length <= OPEN_FIELDS)
    .flatMap(({ heading, rows }) => [[heading], ...rows]);
  const folded = groups
    .filter(({ rows }) => rows.length > OPEN_FIELDS)
    .map(
      ({ heading, rows }) => markup`<details><summary>${heading}</summary>${table(HEAD, rows, 0)}</details>`,
    );
  return markup`<section id="statistics"><h2>Your records in figures</h2>
${key(kinds.length === 0 ? 'The flight has no records of your own kinds.' : "A boolean's mean is the share that is true. A rate counts the time that its producer ran.")}
${open.length > 0 && table(HEAD, open, 0)}${folded}</section>`;
}

/** Only what was recorded on both sides can be compared. */
export function comparisonSection({ kinds }: FlightSummary): Html | false {
  const row = (name: string, hot: number | null, cool: number | null | undefined): Cell[][] =>
    hot === null || typeof cool !== 'number'
      ? []
      : [[name, figure(hot), figure(cool), `${hot > cool ? '+' : ''}${figure(hot - cool)}`]];
  const rows = kinds.flatMap(({ kind, throttled, not_throttled, unknown_records }) => {
    const compared = [
      ...row('records a second', throttled.rate_hz, not_throttled.rate_hz),
      ...Object.entries(throttled.means).flatMap(([field, mean]) =>
        row(field, mean, not_throttled.means[field]),
      ),
    ];
    const unknown = unknown_records > 0 ? `, ${count(unknown_records)} while unknown` : '';
    const heading = markup`${kind} <span class="key">${count(throttled.records)} throttled, ${count(not_throttled.records)} not${unknown}</span>`;
    return compared.length > 0 ? [[heading], ...compared] : [];
  });
  return (
    rows.length > 0 &&
    markup`<section id="comparison"><h2>Throttled against not throttled</h2>${key("Each field's mean.")}
${table(['Field', 'Throttled', 'Not throttled', 'Difference'], rows, 0)}</section>`
  );
}
