const MAX_KILLS = 2000;
const MAX_VICTIMS = 8;
/** A worker's exit follows the kernel's word on it by at most this. */
const EXIT_LAG_S = 10;

interface Kill {
  /** Null if only the kernel's counter told of it. */
  readonly name: string | null;
  readonly at_s: number;
  readonly count: number;
  readonly isCertain: boolean;
}

/** The last kill of one worker or program, with the number of all of them. */
export interface Victim extends Omit<Kill, 'at_s'> {
  readonly lastS: number;
}

/** Kills for memory, from the kernel's events and from the workers' exits, which often tell of the same one. */
export class MemoryKills {
  readonly #events: Kill[] = [];
  readonly #exits: Kill[] = [];

  addEvent({ name, at_s, count }: Omit<Kill, 'isCertain'>): void {
    if (this.#events.push({ name, at_s, count, isCertain: true }) > MAX_KILLS) this.#events.shift();
  }

  addExit(exit: Kill): void {
    if (this.#exits.push(exit) > MAX_KILLS) this.#exits.shift();
  }

  /** The latest first. */
  victims(): Victim[] {
    const events = [...this.#events];
    const exits = this.#exits.map((exit) => {
      const isNear = ({ at_s }: Kill) => at_s <= exit.at_s + 1 && at_s >= exit.at_s - EXIT_LAG_S;
      const named = events.findLastIndex((event) => isNear(event) && event.name === exit.name);
      // The event lacks the name of a worker that was killed in its first second.
      const index = named >= 0 ? named : events.findLastIndex(isNear);
      const [event] = index >= 0 ? events.splice(index, 1) : [];
      return { ...exit, at_s: event?.at_s ?? exit.at_s };
    });
    const victims = new Map<string | null, Victim>();
    for (const { name, at_s, count, isCertain } of [...events, ...exits].sort((a, b) => b.at_s - a.at_s)) {
      const latest = victims.get(name) ?? { name, lastS: at_s, count: 0, isCertain };
      victims.set(name, { ...latest, count: latest.count + count });
    }
    return [...victims.values()].slice(0, MAX_VICTIMS);
  }
}
