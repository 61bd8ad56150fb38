import type { ProcessVitals } from '@flight-companion/contracts';
import { lockLimitIn, parseProcessStat, type ProcessStat } from '@flight-companion/runtime/kernel';
import type { FileTree } from '../files/file-tree.js';
import { textOf } from '../files/files.js';

const TICK_MS = 10;
const MAX_MEMBERS = 4096;
/** The kernel's message about a process can come after it has gone. */
const REMEMBER_MS = 5000;

export interface Watched {
  readonly name: string;
  readonly pid: number;
}

interface Member {
  readonly group: Watched;
  stat: ProcessStat;
  /** What of `stat` is in earlier samples. Undefined for a process that was there before its group was watched. */
  counted: Pick<ProcessStat, 'cpuTicks' | 'reapedTicks'> | undefined;
}

interface Host {
  /** The process that started the helper. The children that it reaps are groups of their own. */
  readonly pid: number;
  readonly pageBytes: number;
}

/**
 * The CPU and memory of each watched process, with all that it has started.
 * A process inherits its group, so each one is looked at once, and only the members are read every second.
 */
export class ProcessGroups {
  readonly #proc: FileTree;
  readonly #host: Host;
  readonly #members = new Map<number, Member>();
  readonly #gone = new Map<number, { group: Watched; atMs: number }>();
  readonly #measuredAtMs = new Map<Watched, number>();
  #watched: readonly Watched[] = [];
  #judged = new Set<number>();
  #newestPid = '';

  constructor(proc: FileTree, host: Host) {
    this.#proc = proc;
    this.#host = host;
  }

  watch(processes: readonly Watched[]): void {
    this.#watched = processes.map(
      (each) => this.#watched.find(({ name, pid }) => name === each.name && pid === each.pid) ?? each,
    );
    this.#judged = new Set();
    this.#newestPid = '';
  }

  groupOf(pid: number): Watched | undefined {
    return (
      this.#watched.find((each) => each.pid === pid) ?? (this.#members.get(pid) ?? this.#gone.get(pid))?.group
    );
  }

  /** Whether the last search met this process, in a group or outside. */
  hasSeen(pid: number): boolean {
    return this.#judged.has(pid) || this.#gone.has(pid);
  }

  async measure(atMs: number): Promise<ProcessVitals[]> {
    if (this.#watched.length + this.#members.size === 0) return [];
    const newestPid = textOf((await this.#proc.poll(['loadavg']))[0]).split(' ')[4];
    const watched = this.#watched;
    const mayHaveForked = newestPid !== this.#newestPid;
    this.#newestPid = newestPid ?? '';
    const reapedBefore = await this.#update(atMs);
    if (mayHaveForked) await this.#findMembers(watched);
    const measured = watched.flatMap((group) => this.#total(group, atMs, reapedBefore.get(group) ?? 0));
    this.#measuredAtMs.clear();
    for (const group of watched) this.#measuredAtMs.set(group, atMs);
    return measured;
  }

  /** Returns, for each group, the ticks of the members that have gone. Their parents' counters now repeat those. */
  async #update(atMs: number): Promise<Map<Watched, number>> {
    const members = [...this.#members];
    const texts = await this.#proc.poll(members.map(([pid]) => `${pid}/stat`));
    const repeated = new Map<Watched, number>();
    for (const [pid, gone] of this.#gone) if (atMs - gone.atMs > REMEMBER_MS) this.#gone.delete(pid);
    members.forEach(([pid, member], index) => {
      const { group, counted } = member;
      const stat = parseProcessStat(textOf(texts[index]));
      if (stat?.startedTicks === member.stat.startedTicks && this.#watched.includes(group)) {
        member.stat = stat;
        return;
      }
      this.#members.delete(pid);
      this.#judged.delete(pid);
      this.#proc.forget(`${pid}/stat`);
      this.#gone.set(pid, { group, atMs });
      repeated.set(
        group,
        (repeated.get(group) ?? 0) + (counted ? counted.cpuTicks + counted.reapedTicks : 0),
      );
    });
    return repeated;
  }

  async #findMembers(watched: readonly Watched[]): Promise<void> {
    const judged = this.#judged;
    const present = new Set(((await this.#proc.list(['.']))[0] ?? []).map(Number).filter(Number.isInteger));
    for (const pid of judged) if (!present.has(pid)) judged.delete(pid);
    const pids = [...present].filter((pid) => !judged.has(pid));
    if (pids.length === 0) return;
    const stats = await this.#proc.read(pids.map((pid) => `${pid}/stat`));
    const lockLimits = async (all: readonly (number | string)[]) =>
      (await this.#proc.read(all.map((pid) => `${pid}/limits`))).map((text) => lockLimitIn(textOf(text)));
    const [usual, ...marks] = await lockLimits(['self', ...watched.map(({ pid }) => pid)]);
    const limits = await lockLimits(pids);
    const found = pids
      .flatMap((pid, index) => {
        const stat = parseProcessStat(textOf(stats[index]));
        return stat ? { pid, stat, limit: limits[index] } : [];
      })
      .sort((a, b) => a.stat.startedTicks - b.stat.startedTicks || a.pid - b.pid);
    for (const { pid, stat, limit } of found) {
      judged.add(pid);
      // A worker's processes carry its mark, also those that have left its session and lost their parent.
      const isMarked = limit !== undefined && limit !== usual;
      const group =
        watched.find((each) => each.pid === pid) ??
        (isMarked ? watched[marks.indexOf(limit)] : undefined) ??
        this.#groupByDescent(stat, isMarked, watched);
      if (!group || this.#members.get(pid)?.group === group || this.#members.size >= MAX_MEMBERS) continue;
      const isNew = this.#measuredAtMs.has(group);
      this.#members.set(pid, { group, stat, counted: isNew ? { cpuTicks: 0, reapedTicks: 0 } : undefined });
    }
  }

  /** A marked child of the host is a worker that is not watched yet. */
  #groupByDescent({ parent, session }: ProcessStat, isMarked: boolean, watched: readonly Watched[]) {
    const group = this.#members.get(parent)?.group ?? watched.find(({ pid }) => pid === session);
    return isMarked && group?.pid === this.#host.pid ? undefined : group;
  }

  #total(group: Watched, atMs: number, reapedBefore: number): ProcessVitals[] {
    let processes = 0;
    let pages = 0;
    let own = 0;
    let reaped = 0;
    for (const [pid, member] of this.#members) {
      if (member.group !== group) continue;
      const { stat, counted = stat } = member;
      processes += Number(stat.isAlive);
      pages += stat.rssPages;
      own += stat.cpuTicks - counted.cpuTicks;
      // So that a child counts that has come and gone between two samples.
      if (pid !== this.#host.pid) reaped += stat.reapedTicks - counted.reapedTicks;
      member.counted = stat;
    }
    if (processes === 0) return [];
    const elapsedMs = atMs - (this.#measuredAtMs.get(group) ?? atMs);
    const busyMs = (own + Math.max(0, reaped - reapedBefore)) * TICK_MS;
    const cpu_pct = elapsedMs > 0 ? Math.round((100 * busyMs) / elapsedMs) : null;
    return [
      { name: group.name, pid: group.pid, processes, cpu_pct, rss_bytes: pages * this.#host.pageBytes },
    ];
  }
}
