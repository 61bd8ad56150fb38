import type { builtinKinds, FlightSummary, PayloadOf } from '@flight-companion/contracts';

const MAX_LISTED = 200;
const MAX_OPEN = 1024;

type Notice = PayloadOf<typeof builtinKinds.KindSilent>;
type Silence = FlightSummary['silences'][number];

export const silenceName = ({ kind, producer_id }: Pick<Silence, 'kind' | 'producer_id'>): string =>
  `${kind} from ${producer_id}`;

/** The times that kinds with an expected period went quiet, from their `kind_silent` and `kind_resumed` records. */
export class Silences {
  readonly listed: Silence[] = [];
  /** Those that have not ended, by name. */
  readonly open = new Map<string, Silence>();
  count = 0;
  lastEnded: Silence | undefined;

  begin(atS: number, { producer_id, kind, silent_s }: Notice): void {
    const silence = { producer_id, kind, from_s: atS - silent_s, to_s: null };
    if (this.open.has(silenceName(silence))) return;
    this.count++;
    if (this.count <= MAX_LISTED) this.listed.push(silence);
    if (this.open.size < MAX_OPEN) this.open.set(silenceName(silence), silence);
  }

  /** It ended before the stretch that is looked at. */
  forget(notice: Notice): void {
    const silence = this.open.get(silenceName(notice));
    if (!silence) return;
    this.count--;
    this.open.delete(silenceName(notice));
    if (this.listed.includes(silence)) this.listed.splice(this.listed.indexOf(silence), 1);
  }

  end(atS: number, notice: Notice): void {
    // Its beginning may be in a segment that is not here.
    this.begin(atS, notice);
    const silence = this.open.get(silenceName(notice));
    if (silence) {
      this.lastEnded = silence;
      silence.to_s = atS;
    }
    this.open.delete(silenceName(notice));
  }
}
