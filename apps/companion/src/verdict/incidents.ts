import type { Incident, ListedIncident } from '@flight-companion/contracts';
import { isOfEnding } from '@flight-companion/fdr-store/internal';
import { EVENT_WORDS } from '../web/words.js';
import { when, type Finding, type Tally } from './finding.js';
import type { Stretch } from './flight-reader.js';

const MAX_SIGNATURES = 64;
const OWN_PRODUCER = /^(companion(\..*)?|worker_supervisor)$/;
/** The companion's own incidents of these types come with another record, from which a fuller finding is made. */
const TOLD_ELSEWHERE = [
  ...EVENT_WORDS.keys(),
  'crash',
  'given_up',
  'failsafe',
  'autopilot_lost',
  'autopilot_rebooted',
];

interface Tallied extends Incident, Tally {
  /** It was read from a record of the companion's own, and so were the records beside it. */
  readonly isOwn: boolean;
}

/** The incidents of the stretch that is looked at, apart from how the flight ended. */
export class Incidents {
  readonly #tallies = new Map<string, Tallied>();

  addRecord(atS: number, incident: Incident, producerId: string): void {
    const before = this.#tallies.get(incident.signature);
    if (isOfEnding(incident) || (!before && this.#tallies.size >= MAX_SIGNATURES)) return;
    const count = (before?.count ?? 0) + 1;
    this.#tallies.set(incident.signature, {
      ...incident,
      count,
      lastS: atS,
      isOwn: OWN_PRODUCER.test(producerId),
    });
  }

  /** The flight's list also has those whose records retention has deleted. Call it after the last `addRecord`. */
  addListed(listed: readonly ListedIncident[], [fromS, toS]: Stretch): void {
    for (const incident of listed.filter((each) => !isOfEnding(each) && !this.#tallies.has(each.signature))) {
      const timesS = [incident.at_s, incident.last_at_s].filter((atS) => atS >= fromS && atS <= toS);
      const lastS = timesS.at(-1);
      if (lastS === undefined) continue;
      const count = timesS.length === 2 ? incident.count : 1;
      this.#tallies.set(incident.signature, { ...incident, count, lastS, isOwn: false });
    }
  }

  /** An incident that one of the other findings tells of gets none of its own. */
  findings(others: readonly Finding[]): Finding[] {
    const isTold = ({ type, summary, isOwn }: Tallied) =>
      (isOwn && TOLD_ELSEWHERE.includes(type)) ||
      (type === 'emergency' && others.some(({ text }) => text.startsWith(summary.slice(0, -1))));
    return [...this.#tallies.values()]
      .filter((each) => !isTold(each))
      .map((each) => ({
        atS: each.lastS,
        text: `There was an incident ${when(each)}: ${each.summary.replace(/\.?$/, '.')}`,
      }));
  }
}
