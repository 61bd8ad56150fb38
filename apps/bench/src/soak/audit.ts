import {
  builtinKinds,
  compileValidator,
  defineRecordKind,
  type FdrRecord,
} from '@flight-companion/contracts';
import { Type } from '@sinclair/typebox';

export const SoakRecord = defineRecordKind(
  'soak',
  Type.Object({ generation: Type.Integer(), n: Type.Integer(), text: Type.String() }),
);

const soakValidator = compileValidator(SoakRecord.schema);
const overrunValidator = compileValidator(builtinKinds.Overrun.schema);

export interface AuditTotals {
  published: number;
  recorded: number;
  dropped: number;
  unaccounted: number;
  duplicated: number;
}

/** One ring's run of seqs. It starts again at 0 when a flight ends while its producer is dead. */
interface Epoch {
  end: number;
}

/** Checks one producer's records, flight after flight, against what each of its processes says that it published. */
export class ProducerAudit {
  readonly #id: string;
  readonly #totals: AuditTotals = { published: 0, recorded: 0, dropped: 0, unaccounted: 0, duplicated: 0 };
  readonly #generations = new Map<number, { firstSeq: number; lastN: number; epoch: Epoch | undefined }>();
  #spans: [from: number, to: number][] = [];
  #epoch: Epoch = { end: 0 };
  #repeats = 0;

  constructor(producerId: string) {
    this.#id = producerId;
  }

  add({ kind, producer_id, seq, payload }: FdrRecord): void {
    if (kind === 'overrun' && overrunValidator.is(payload) && payload.producer_id === this.#id) {
      this.#totals.dropped += payload.dropped_count;
      this.#spans.push([payload.first_seq, payload.first_seq + payload.dropped_count]);
    }
    // A record that came back changed is left out, and so shows as unaccounted for.
    if (
      producer_id !== this.#id ||
      !soakValidator.is(payload) ||
      payload.text !== '温度'.repeat(payload.n % 7)
    )
      return;
    const generation = this.#generations.get(payload.generation) ?? {
      firstSeq: seq - payload.n,
      lastN: -1,
      epoch: undefined,
    };
    this.#generations.set(payload.generation, generation);
    if (payload.n <= generation.lastN) this.#repeats++;
    generation.lastN = Math.max(generation.lastN, payload.n);
    this.#totals.recorded++;
    const last = this.#spans.at(-1);
    if (last?.[1] === seq) last[1]++;
    else this.#spans.push([seq, seq + 1]);
  }

  /** The flight's records and overruns must carry on from the last flight's, with no hole and no overlap. */
  endFlight(): void {
    const spans = this.#spans.sort((a, b) => a[0] - b[0]);
    if (spans[0]?.[0] === 0) this.#epoch = { end: 0 };
    for (const [from, to] of spans) {
      this.#totals.unaccounted += Math.max(0, from - this.#epoch.end);
      this.#totals.duplicated += Math.max(0, Math.min(to, this.#epoch.end) - from);
      this.#epoch.end = Math.max(this.#epoch.end, to);
    }
    for (const generation of this.#generations.values()) generation.epoch ??= this.#epoch;
    this.#spans = [];
  }

  /** `published` is each generation's own count. One that was killed may have published one more. */
  finish(published: ReadonlyMap<number, number>): AuditTotals {
    const totals = { ...this.#totals };
    for (const [generation, count] of published) {
      const seen = this.#generations.get(generation);
      totals.published += count;
      if (seen?.epoch) totals.unaccounted += Math.max(0, seen.firstSeq + count - seen.epoch.end);
    }
    const accounted = totals.recorded + totals.dropped;
    totals.unaccounted = Math.max(totals.unaccounted, totals.published - accounted);
    totals.duplicated = Math.max(
      totals.duplicated,
      this.#repeats,
      accounted - totals.published - published.size,
    );
    return totals;
  }
}
