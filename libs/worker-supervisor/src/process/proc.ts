import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { attempt } from '@flight-companion/runtime';

export interface ProcessFacts {
  readonly pid: number;
  readonly parent: number;
  readonly group: number;
  readonly session: number;
  /** Clock ticks since the boot. With the pid, it names one process for good. */
  readonly startedTicks: number;
  /** A zombie is not: it holds no GPU, and in a container nothing may ever reap it. */
  readonly isAlive: boolean;
}

/** Empty once the process has gone, or where it is not ours to read. */
export const readProc = (pid: number | 'self', file: string): string =>
  attempt(() => readFileSync(`/proc/${pid}/${file}`, 'latin1')) ?? '';

export function factsOf(pid: number): ProcessFacts | undefined {
  const stat = readProc(pid, 'stat');
  if (stat === '') return undefined;
  const [state, ...fields] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  const [parent = 0, group = 0, session = 0] = fields.map(Number);
  // A main thread that has ended shows as a zombie while the other threads still run.
  const isAlive = state !== 'Z' || Number(fields[16]) > 1;
  return { pid, parent, group, session, startedTicks: Number(fields[18]), isAlive };
}

export const processesSince = (startedTicks: number): ProcessFacts[] =>
  readdirSync('/proc')
    .flatMap((name) => (/^\d+$/.test(name) ? (factsOf(Number(name)) ?? []) : []))
    .filter((each) => each.startedTicks >= startedTicks);

export function isStillThere({ pid, startedTicks }: ProcessFacts): boolean {
  const now = factsOf(pid);
  return now?.isAlive === true && now.startedTicks === startedTicks;
}

export function withDescendants(
  roots: readonly ProcessFacts[],
  all: readonly ProcessFacts[],
): ProcessFacts[] {
  const found = new Set(roots);
  // A set's loop also visits what is added during it.
  for (const { pid } of found) for (const each of all) if (each.parent === pid) found.add(each);
  return [...found];
}

export const executableOf = ({ pid }: ProcessFacts): string | undefined =>
  attempt(() => readlinkSync(`/proc/${pid}/exe`));

export function signalProcess(target: ProcessFacts, signal: NodeJS.Signals): void {
  if (isStillThere(target)) attempt(() => process.kill(target.pid, signal));
}
