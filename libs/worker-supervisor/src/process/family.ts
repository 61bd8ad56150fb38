import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAwake, signalGroup } from '@flight-companion/runtime';
import { killCgroup, removeCgroup } from './cgroup.js';
import { factsOf, processesSince, readProc, type ProcessFacts } from './proc.js';

const POLL_MS = 10;
/** After SIGKILL. A process that is stuck in a driver outlives it. */
export const UNKILLABLE_MS = 1000;

/** What any process needs to find and end a family. It survives JSON. */
export interface FamilyId {
  /** The worker's own process, which leads a session and a group. */
  readonly leader: number;
  readonly startedTicks: number;
  /** The limit on file locks that all its processes inherit. See `adopt`. */
  readonly mark: number;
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

  /** Reads all of /proc. `isAlsoMember` is asked about the processes that nothing else ties to the family. */
  findMembers(isAlsoMember: (pid: number) => boolean = () => false): ProcessFacts[] {
    const candidates = processesSince(this.id.startedTicks);
    this.#hasSession &&= candidates.some(({ session }) => session === this.id.leader);
    const members = new Set(candidates.filter((each) => this.#belongs(each) || isAlsoMember(each.pid)));
    // A set's loop also visits what is added during it, so this takes in every descendant.
    for (const { pid } of members) for (const each of candidates) if (each.parent === pid) members.add(each);
    return (this.#known = [...members].filter(({ isAlive }) => isAlive));
  }

  /** Cheap while a process that it knows of lives. */
  isAlive(): boolean {
    const isStillThere = ({ pid, startedTicks }: ProcessFacts) => {
      const now = factsOf(pid);
      return now?.isAlive === true && now.startedTicks === startedTicks;
    };
    // Twice, since a process that forks and exits during one search can hide its child from it.
    return this.#known.some(isStillThere) || this.findMembers().length > 0 || this.findMembers().length > 0;
  }

  /** Each process gets each signal once. */
  signal(...signals: NodeJS.Signals[]): void {
    const outside = this.findMembers().filter(({ group }) => group !== this.id.leader);
    for (const signal of signals) {
      if (this.#hasSession) signalGroup(this.id.leader, signal);
      for (const { pid } of outside) {
        try {
          process.kill(pid, signal);
        } catch {
          // It has just ended, or is another user's. `isAlive` tells which.
        }
      }
    }
  }

  /** Sends the stop signal and, after `graceMs`, SIGKILL. Resolves to what it took. */
  async end(graceMs: number): Promise<'stopped' | 'killed' | 'unkillable'> {
    // A stopped process acts on a signal only once it runs again.
    this.signal(this.id.stopSignal, 'SIGCONT');
    if (await this.#waitUntilGone(graceMs)) return 'stopped';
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

  async #waitUntilGone(timeoutMs: number, meanwhile?: () => void): Promise<boolean> {
    const wait = { isOver: false };
    const cancel = afterAwake(timeoutMs, () => (wait.isOver = true));
    while (this.isAlive()) {
      if (wait.isOver) return false;
      meanwhile?.();
      await sleep(POLL_MS);
    }
    cancel();
    return true;
  }

  #belongs({ pid, session, startedTicks }: ProcessFacts): boolean {
    const { leader, mark, cgroup } = this.id;
    return (
      (this.#hasSession && session === leader) ||
      this.#known.some((known) => known.pid === pid && known.startedTicks === startedTicks) ||
      (cgroup !== undefined && readProc(pid, 'cgroup').includes(`/${basename(cgroup)}`)) ||
      /^Max file locks +(\d+)/m.exec(readProc(pid, 'limits'))?.[1] === String(mark)
    );
  }
}
