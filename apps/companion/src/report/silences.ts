import type { builtinKinds, FlightSummary, PayloadOf } from '@flight-companion/contracts';
import type { Swimlane } from '../web/report-data.js';
import { spansOf, type Change } from './spans.js';

const MAX_LISTED = 200;
const MAX_LANES = 16;

type Notice = PayloadOf<typeof builtinKinds.KindSilent>;
type Silence = FlightSummary['silences'][number];

/** The times that kinds with an expected period went quiet, from their `kind_silent` and `kind_resumed` records. */
export class Silences {
  readonly listed: Silence[] = [];
  readonly #open = new Map<string, Silence>();
  readonly #changes = new Map<string, Change[]>();

  begin(atS: number, { producer_id, kind, silent_s }: Notice): void {
    const name = `${kind} from ${producer_id}`;
    if (this.#open.has(name)) return;
    const silence = { producer_id, kind, from_s: atS - silent_s, to_s: null };
    if (!this.#changes.has(name) && this.#changes.size < MAX_LANES) this.#changes.set(name, []);
    this.#changes.get(name)?.push([silence.from_s, 'bad', 'silent']);
    if (this.listed.length >= MAX_LISTED) return;
    this.listed.push(silence);
    this.#open.set(name, silence);
  }

  end(atS: number, notice: Notice): void {
    const name = `${notice.kind} from ${notice.producer_id}`;
    // Its beginning may be in a segment that is not here.
    this.begin(atS, notice);
    const silence = this.#open.get(name);
    if (silence) silence.to_s = atS;
    this.#open.delete(name);
    this.#changes.get(name)?.push([atS, 'ok', '']);
  }

  lanes(endS: number): Swimlane[] {
    return [...this.#changes].map(([name, changes]) => ({
      name: `Silent: ${name}`,
      spans: spansOf(changes, endS).filter(([, , tone]) => tone === 'bad'),
    }));
  }
}
