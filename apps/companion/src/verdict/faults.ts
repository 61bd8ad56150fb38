import type { FlightSummary } from '@flight-companion/contracts';

const FIRST = 20;
const LAST = 30;

type Fault = FlightSummary['faults'][number];

/** The faults of workers, modules and processors. Of a crash loop, how it began and how it ended are kept. */
export class Faults {
  readonly listed: Fault[] = [];
  count = 0;

  add(fault: Pick<Fault, 'at_s' | 'name' | 'reason'> & Partial<Fault>): void {
    this.count++;
    this.listed.push({ exit_code: null, signal: null, last_lines: [], ...fault });
    if (this.listed.length > FIRST + LAST) this.listed.splice(FIRST, 1);
  }
}
