import { readdirSync, readFileSync } from 'node:fs';
import { signalGroup } from '@flight-companion/runtime';

/** A stopped process acts on SIGTERM only once it runs again. */
export function askGroupToEnd(group: number): void {
  signalGroup(group, 'SIGTERM');
  signalGroup(group, 'SIGCONT');
}

/** A zombie holds no GPU, and in a container nothing may ever reap it. */
export function isGroupAlive(group: number): boolean {
  if (!signalGroup(group, 0)) return false;
  return readdirSync('/proc').some((name) => {
    try {
      const stat = /^\d+$/.test(name) ? readFileSync(`/proc/${name}/stat`, 'latin1') : '';
      const [state, , processGroup, ...rest] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
      // A main thread that has ended shows as a zombie while the other threads still run.
      return Number(processGroup) === group && (state !== 'Z' || Number(rest[14]) > 1);
    } catch {
      return false;
    }
  });
}
