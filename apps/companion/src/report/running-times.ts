const MAX_PRODUCERS = 1024;
const MAX_RUNS = 10_000;

export type Interval = [fromS: number, toS: number];

/** When each producer ran: from its first record to its last, without the time between a fault and its next record. */
export class RunningTimes {
  readonly #endsS: ReadonlyMap<string, readonly number[]>;
  readonly #producers = new Map<string, { runs: Interval[]; endsPassed: number }>();

  /** `endsS` has the times at which each worker and module ended, in order. */
  constructor(endsS: ReadonlyMap<string, readonly number[]>) {
    this.#endsS = endsS;
  }

  /** Returns whether the record begins a run. */
  add(producerId: string, seconds: number): boolean {
    const producer = this.#producers.get(producerId);
    if (!producer) {
      const endsPassed = this.#endsS.get(producerId)?.filter((endS) => endS < seconds).length ?? 0;
      if (this.#producers.size < MAX_PRODUCERS)
        this.#producers.set(producerId, { runs: [[seconds, seconds]], endsPassed });
      return true;
    }
    const ends = this.#endsS.get(producerId) ?? [];
    const run = producer.runs.at(-1);
    const passedBefore = producer.endsPassed;
    while ((ends[producer.endsPassed] ?? Infinity) < seconds) producer.endsPassed++;
    const isNewRun = producer.endsPassed > passedBefore && producer.runs.length < MAX_RUNS;
    if (isNewRun) producer.runs.push([seconds, seconds]);
    else if (run) run[1] = Math.max(run[1], seconds);
    return isNewRun;
  }

  /** The time in which any of these ran, in order. */
  of(producerIds: Iterable<string>): Interval[] {
    const merged: Interval[] = [];
    const runs = [...producerIds].flatMap((id) => this.#producers.get(id)?.runs ?? []);
    for (const [fromS, toS] of runs.sort((a, b) => a[0] - b[0])) {
      const last = merged.at(-1);
      if (last && fromS <= last[1]) last[1] = Math.max(last[1], toS);
      else merged.push([fromS, toS]);
    }
    return merged;
  }
}
