import { builtinKinds, type FlightSummary } from '@flight-companion/contracts';
import type { Span } from '../web/report-data.js';

const MAX_LISTED = 500;
const MAX_TEXT_LENGTH = 500;

/** The notes that people and programs have put into the flight. */
export class Marks {
  readonly #listed: FlightSummary['marks'] = [];
  count = 0;

  /** Returns whether the record is a mark and nothing more. A program may have a kind of its own by that name. */
  add(kind: string, at_s: number, producer_id: string, payload: unknown): boolean {
    if (kind !== builtinKinds.Mark.name || typeof payload !== 'object' || payload === null) return false;
    if (!('text' in payload) || typeof payload.text !== 'string') return false;
    this.count++;
    if (this.count <= MAX_LISTED)
      this.#listed.push({ at_s, producer_id, text: payload.text.slice(0, MAX_TEXT_LENGTH) });
    return Object.keys(payload).length === 1;
  }

  inOrder(): FlightSummary['marks'] {
    return this.#listed.toSorted((a, b) => a.at_s - b.at_s);
  }

  spans(): Span[] {
    return this.inOrder().map(({ at_s, text }) => {
      const atS = Number(at_s.toFixed(3));
      return [atS, atS, 'ok', text];
    });
  }
}
