import type { RingDrain } from './ring-drain.js';

/** What a ring may put into the flight before the recorder looks at the others again, unless it is one record. */
const TURN_BYTES = 256 * 1024;
const LARGE_BACKLOG_BYTES = 128 * 1024;

/**
 * Shares out the recorder, so that no producer's sync waits for another's backlog. Each poll has three turns:
 * what was waiting before the writer began, merged by time; all the rings with little in them, merged by time;
 * and one of the rings with a large backlog, in rotation.
 */
export class DrainScheduler {
  readonly #sinceNs: number;
  #backlogTurns = 0;
  #hasDeferredBacklog = false;

  constructor(sinceNs: number) {
    this.#sinceNs = sinceNs;
  }

  /** The drains have each peeked a record. The caller takes each turn before it asks for the next. */
  *turns(peeked: RingDrain[], hasUrgent: () => boolean): Generator<Turn, void> {
    const earlier = peeked.filter((drain) => drain.timeNs < this.#sinceNs);
    const live = peeked.filter((drain) => drain.timeNs >= this.#sinceNs);
    const backlogged = live.filter((drain) => drain.reader.backlogBytes > LARGE_BACKLOG_BYTES);
    const others = live.filter((drain) => !backlogged.includes(drain));
    if (earlier.length > 0) yield new Turn(earlier, TURN_BYTES);
    if (others.length > 0) yield new Turn(others, Infinity);
    // An urgent record is synced first, but never twice in a row, so that many of them cannot hold up a ring with a
    // backlog.
    this.#hasDeferredBacklog = backlogged.length > 0 && hasUrgent() && !this.#hasDeferredBacklog;
    const [next] = this.#hasDeferredBacklog
      ? []
      : backlogged.sort((a, b) => a.lastBacklogTurn - b.lastBacklogTurn);
    if (!next) return;
    this.#backlogTurns++;
    next.lastBacklogTurn = this.#backlogTurns;
    yield new Turn([next], Infinity);
  }
}

/** One turn through some rings, oldest record first. */
export class Turn {
  /** Newest first, so that the drain with the oldest record is popped. */
  readonly #waiting: RingDrain[];
  #bytesLeft: number;

  constructor(peeked: RingDrain[], totalBytes: number) {
    this.#waiting = peeked.sort((a, b) => b.timeNs - a.timeNs);
    this.#bytesLeft = totalBytes;
    for (const drain of peeked) drain.turnBytes = 0;
  }

  /** The time of the oldest record of the drains that are still waiting. */
  get untilNs(): number {
    return this.#waiting.at(-1)?.timeNs ?? Infinity;
  }

  next(): RingDrain | undefined {
    return this.#bytesLeft > 0 ? this.#waiting.pop() : undefined;
  }

  bytesLeftFor(drain: RingDrain): number {
    return TURN_BYTES - drain.turnBytes;
  }

  /** Counts what the drain has just taken, and puts it back in line if it has peeked another record. */
  finish(drain: RingDrain, bytes: number, hasMore: boolean): void {
    this.#bytesLeft -= bytes;
    drain.turnBytes += bytes;
    if (!hasMore || drain.turnBytes >= TURN_BYTES) return;
    const waiting = this.#waiting;
    let at = waiting.length;
    for (; at > 0; at--) {
      const older = waiting[at - 1];
      if (!older || older.timeNs >= drain.timeNs) break;
      waiting[at] = older;
    }
    waiting[at] = drain;
  }
}
