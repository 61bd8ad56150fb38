import type { OomAnswer, ProcessEnd } from './protocol.js';

/** A worker whose child was killed may take a while to fail. */
const CERTAIN_MS = 5000;
/** The counter is read once a second. */
const LIKELY_MS = 1500;
const MAX_KILLS = 256;
/** What a shell exits with when its command has died of SIGKILL. */
const KILLED_EXIT_CODE = 137;

export interface OomKill {
  readonly atMs: number;
  /** Null if the victim is not known. */
  readonly pid: number | null;
  /** The watched process in whose group it was. */
  readonly leader: number | undefined;
  /** It lived for too short a time to be found in any group, or outside one. */
  readonly isUnseen: boolean;
}

export const wasKilled = ({ signal, exit_code }: ProcessEnd): boolean =>
  signal === 'SIGKILL' || exit_code === KILLED_EXIT_CODE;

/** The latest kills for memory, and which process's end each explains. One kill explains one end. */
export class OomKills {
  #kills: OomKill[] = [];

  add(kill: OomKill): void {
    this.#kills = [...this.#kills.slice(1 - MAX_KILLS), kill];
  }

  explain(end: ProcessEnd, nowMs: number): OomAnswer {
    const take = (withinMs: number, fits: (kill: OomKill) => boolean) => {
      const index = this.#kills.findIndex((kill) => nowMs - kill.atMs <= withinMs && fits(kill));
      return index >= 0 && this.#kills.splice(index, 1).length > 0;
    };
    if (take(CERTAIN_MS, ({ pid, leader }) => pid === end.pid || leader === end.pid)) return 'certain';
    const mayBeIt = ({ pid, isUnseen }: OomKill) =>
      pid === null || (isUnseen && end.exit_code === KILLED_EXIT_CODE);
    return wasKilled(end) && take(LIKELY_MS, mayBeIt) ? 'likely' : undefined;
  }
}
