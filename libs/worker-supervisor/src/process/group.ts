import { readdirSync, readFileSync } from 'node:fs';

/** Returns false when the group has no process left. */
export function signalGroup(group: number, signal: NodeJS.Signals | 0): boolean {
  try {
    process.kill(-group, signal);
    return true;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'ESRCH';
  }
}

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
