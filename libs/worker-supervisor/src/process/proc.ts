import { readdirSync, readlinkSync } from 'node:fs';
import { attempt, readProc } from '@flight-companion/runtime';
import { parseProcessStat, type ProcessStat } from '@flight-companion/runtime/kernel';

export interface ProcessFacts extends ProcessStat {
  readonly pid: number;
}

export function factsOf(pid: number): ProcessFacts | undefined {
  const stat = parseProcessStat(readProc(pid, 'stat'));
  return stat && { pid, ...stat };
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
