import type { SystemEvent } from '@flight-companion/contracts';

const MAX_KILLS = 2000;
const MAX_VICTIMS = 8;
/** A worker exits at most this long after the kernel has logged its kill. */
const EXIT_LAG_S = 10;

/** The last kill of one worker or program, with the number of all of them. */
export interface Victim extends Pick<SystemEvent, 'pid' | 'name' | 'group' | 'count'> {
  readonly lastS: number;
  /** The kill ended its worker. Otherwise `pid` tells whether it was its group's own process. */
  readonly hasEnded: boolean;
  readonly isCertain: boolean;
  /** A cgroup's limit was reached, and the board may have had memory left. */
  readonly isUnderLimit: boolean;
}

const UNNAMED = {
  pid: null,
  name: null,
  group: null,
  count: 1,
  hasEnded: false,
  isCertain: true,
  isUnderLimit: false,
};

/** Kills for memory, from the kernel's events and from the workers' exits, which often tell of the same one. */
export class MemoryKills {
  readonly #events: Victim[] = [];
  readonly #exits: Victim[] = [];

  addEvent(lastS: number, { pid, name, group, count, text }: SystemEvent): void {
    // Those that the rate limit has held back had other victims.
    if (count > 1) this.#events.push({ ...UNNAMED, lastS, count: count - 1 });
    this.#events.push({
      ...UNNAMED,
      lastS,
      pid,
      name,
      group,
      isUnderLimit: text.startsWith('Memory cgroup'),
    });
    if (this.#events.length > MAX_KILLS) this.#events.splice(0, 2);
  }

  addExit(lastS: number, worker: string, isCertain: boolean): void {
    if (this.#exits.push({ ...UNNAMED, lastS, group: worker, hasEnded: true, isCertain }) > MAX_KILLS)
      this.#exits.shift();
  }

  /** The latest first. */
  victims(): Victim[] {
    const events = [...this.#events];
    const exits = this.#exits.map((exit) => {
      const lastOf = (group: string | null) =>
        events.findLastIndex(
          (event) =>
            event.group === group &&
            event.count === 1 &&
            event.lastS <= exit.lastS + 1 &&
            event.lastS >= exit.lastS - EXIT_LAG_S,
        );
      const named = lastOf(exit.group);
      // The event lacks the group of a worker that was killed in its first second.
      const index = named >= 0 ? named : lastOf(null);
      const [{ lastS, isUnderLimit } = exit] = index >= 0 ? events.splice(index, 1) : [];
      return { ...exit, lastS, isUnderLimit };
    });
    const victims = new Map<string, Victim>();
    for (const kill of [...events, ...exits].reverse().sort((a, b) => b.lastS - a.lastS)) {
      const key = JSON.stringify([kill.group, kill.name]);
      const latest = victims.get(key);
      victims.set(key, latest ? { ...latest, count: latest.count + kill.count } : kill);
    }
    return [...victims.values()].slice(0, MAX_VICTIMS);
  }
}
