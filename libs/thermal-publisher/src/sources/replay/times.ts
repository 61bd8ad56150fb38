// The time at the start of a log's line. A date with no numeric zone is taken as UTC, so that a log reads the same everywhere.

const CLOCK = String.raw`(\d\d:\d\d:\d\d(?:[.,]\d+)?)`;
/** It comes last, after whatever the journal or a line that was cut short has put before it. */
const TEGRASTATS = new RegExp(String.raw`(\d\d)-(\d\d)-(\d{4}) ${CLOCK} ?$`);
/** `journalctl -o short-iso` and `short-full`, and rsyslog's files. */
const ISO = new RegExp(String.raw`(\d{4}-\d\d-\d\d)[T ]${CLOCK}(Z|[+-]\d\d:?\d\d)?`);
/** `journalctl` by default, syslog and `ts`. */
const YEARLESS = new RegExp(String.raw`^([A-Z][a-z]{2}) (\d\d?) ${CLOCK}`);
/** `journalctl -o short-monotonic` and `short-unix`, and `date +%s`. */
const SECONDS = /^\[? ?(\d+\.\d{6}|\d{10}(?:\.\d+)?)\b/;
const MONTHS = ['Jan', 'Feb', 'Mar', 'Apr', 'May', 'Jun', 'Jul', 'Aug', 'Sep', 'Oct', 'Nov', 'Dec'];
const DAY_MS = 86_400_000;

/** Reads the times of one log's lines, in their order. */
export class LineClock {
  readonly #todayMs: number;
  #last: { year: number; month: number } | undefined;

  /** `todayMs` settles the year of a log that has none. */
  constructor(todayMs: number) {
    this.#todayMs = todayMs;
  }

  /** In nanoseconds. `prefix` is what comes before the reading. The log's own date wins over the journal's. */
  read(prefix: string, journalNs?: number): number | undefined {
    const [, month, day, year, clock] = TEGRASTATS.exec(prefix) ?? [];
    if (clock !== undefined) return nanosecondsOf(`${year}-${month}-${day}`, clock);
    const iso = ISO.exec(prefix);
    if (iso) return nanosecondsOf(iso[1] ?? '', iso[2] ?? '', iso[3]);
    const seconds = SECONDS.exec(prefix)?.[1];
    return seconds === undefined ? (this.#readYearless(prefix) ?? journalNs) : Number(`${seconds}e9`);
  }

  /** The first line is in the latest year that does not put it in the future, and a fall of over six months is a new year. */
  #readYearless(prefix: string): number | undefined {
    const [, name = '', day = '', clock = ''] = YEARLESS.exec(prefix) ?? [];
    const month = MONTHS.indexOf(name) + 1;
    if (month === 0) return undefined;
    const inYear = (year: number) =>
      nanosecondsOf(`${year}-${String(month).padStart(2, '0')}-${day.padStart(2, '0')}`, clock);
    const latestMs = this.#todayMs + DAY_MS;
    // Eight years always hold a 29 February.
    const recent = Array.from({ length: 9 }, (_, back) => new Date(latestMs).getUTCFullYear() - back);
    const year = this.#last
      ? this.#last.year + Number(this.#last.month - month > 6)
      : recent.find((each) => (inYear(each) ?? Infinity) <= latestMs * 1e6);
    if (year === undefined) return undefined;
    this.#last = { year, month };
    return inYear(year);
  }
}

function nanosecondsOf(date: string, clock: string, zone = 'Z'): number | undefined {
  const [whole, fraction = '0'] = clock.split(/[.,]/);
  const ms = Date.parse(`${date}T${whole}${zone.replace(/(\d\d)(\d\d)$/, '$1:$2')}`);
  // Date.parse takes 30 February as 2 March.
  if (Number.isNaN(ms) || new Date(date).toISOString().slice(0, 10) !== date) return undefined;
  return ms * 1e6 + Math.round(Number(`0.${fraction}`) * 1e9);
}
