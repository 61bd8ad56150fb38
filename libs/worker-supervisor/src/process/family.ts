import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAwake, awakeClock, readProc, signalGroup } from '@flight-companion/runtime';
import { lockLimitIn } from '@flight-companion/runtime/kernel';
import { killCgroup, removeCgroup } from './cgroup.js';
import { isStillThere, processesSince, signalProcess, withDescendants, type ProcessFacts } from './proc.js';
import { stopOrder } from './stop-order.js';

const POLL_MS = 10;
/** After SIGKILL. A process that is stuck in a driver outlives it. */
const UNKILLABLE_MS = 1000;

const lockLimitOf = (pid: number) => lockLimitIn(readProc(pid, 'limits'));
const OWN_LOCK_LIMIT = lockLimitOf(process.pid);

/** What any process needs to find and end a family. It survives JSON. */
export interface FamilyId {
  /** The worker's own process, which leads a session and a group. */
  readonly leader: number;
  readonly startedTicks: number;
  /** The limit on file locks that all its processes inherit. See `adopt`. */
  readonly mark: number;
  /** A `NAME=value` that is in the environment of this worker alone. */
  readonly variable: string;
  readonly cgroup: string | undefined;
  readonly stopSignal: NodeJS.Signals;
}

/** A worker's process and everything that it has started, also through `setsid` or by daemonising. */
export class ProcessFamily {
  readonly id: FamilyId;
  #known: ProcessFacts[] = [];
  /** Once the session is empty its number is free for others, so it never counts again. */
  #hasSession = true;

  constructor(id: FamilyId) {
    this.id = id;
  }

  /** Reads all of /proc. */
  findMembers(): ProcessFacts[] {
    const candidates = processesSince(this.id.startedTicks);
    this.#hasSession &&= candidates.some(({ session }) => session === this.id.leader);
    const tied = candidates.filter((each) => this.#belongs(each));
    this.#known = withDescendants(tied, candidates).filter(({ isAlive }) => isAlive);
    return this.#known;
  }

  /** Cheap while a process that it knows of lives. */
  isAlive(): boolean {
    // Twice, since a process that forks and exits during one search can hide its child from it.
    return this.#known.some(isStillThere) || this.findMembers().length > 0 || this.findMembers().length > 0;
  }

  signal(signal: NodeJS.Signals): void {
    this.#signalSome(this.findMembers(), signal, () => true);
  }

  /** Sends the stop signal and, after `graceMs`, SIGKILL. Resolves to what it took. See `stopOrder` for `poolOwner`. */
  async end(graceMs: number, poolOwner?: number): Promise<'stopped' | 'killed' | 'unkillable'> {
    const members = this.findMembers();
    const halfTimeNs = awakeClock.monotonicNs() + (graceMs / 2) * 1e6;
    const isDue = stopOrder(members, this.id.leader, poolOwner, () => awakeClock.monotonicNs() > halfTimeNs);
    let unsignalled = this.#signalSome(members, this.id.stopSignal, isDue);
    // A stopped process acts on a signal only once it runs again.
    this.#signalSome(members, 'SIGCONT', () => true);
    const tellTheRest = () => {
      const due = unsignalled.filter(isDue);
      unsignalled = unsignalled.filter((each) => !due.includes(each));
      for (const each of due) signalProcess(each, this.id.stopSignal);
    };
    if (await this.#waitUntilGone(graceMs, tellTheRest)) return 'stopped';
    const kill = () => {
      if (this.id.cgroup !== undefined) killCgroup(this.id.cgroup);
      this.signal('SIGKILL');
    };
    return (await this.#waitUntilGone(UNKILLABLE_MS, kill)) ? 'killed' : 'unkillable';
  }

  /** Once it has no process left. */
  release(): void {
    if (this.id.cgroup !== undefined) removeCgroup(this.id.cgroup);
  }

  /** Returns those that were not due. A whole group is signalled as one, which no fork can slip past. */
  #signalSome(
    members: ProcessFacts[],
    signal: NodeJS.Signals,
    isDue: (member: ProcessFacts) => boolean,
  ): ProcessFacts[] {
    const left = members.filter((each) => !isDue(each));
    const isInGroup = ({ group }: ProcessFacts) => group === this.id.leader;
    const isAsGroup = this.#hasSession && !left.some(isInGroup);
    if (isAsGroup) signalGroup(this.id.leader, signal);
    for (const each of members)
      if (!left.includes(each) && !(isAsGroup && isInGroup(each))) signalProcess(each, signal);
    return left;
  }

  async #waitUntilGone(timeoutMs: number, meanwhile: () => void): Promise<boolean> {
    const wait = { isOver: false };
    const cancel = afterAwake(timeoutMs, () => {
      wait.isOver = true;
    });
    while (this.isAlive()) {
      if (wait.isOver) return false;
      meanwhile();
      await sleep(POLL_MS);
    }
    cancel();
    return true;
  }

  #belongs({ pid, session, startedTicks }: ProcessFacts): boolean {
    const { leader, cgroup } = this.id;
    return (
      (this.#hasSession && session === leader) ||
      this.#known.some((known) => known.pid === pid && known.startedTicks === startedTicks) ||
      (cgroup !== undefined && readProc(pid, 'cgroup').includes(`/${basename(cgroup)}`)) ||
      this.#isMarked(pid)
    );
  }

  /** What was forked before the worker got its mark still has our own limit, and is known by its environment. */
  #isMarked(pid: number): boolean {
    const limit = lockLimitOf(pid);
    return limit === OWN_LOCK_LIMIT
      ? readProc(pid, 'environ').split('\0').includes(this.id.variable)
      : limit === String(this.id.mark);
  }
}
