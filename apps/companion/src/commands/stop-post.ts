import { readdirSync, readlinkSync } from 'node:fs';
import { CompanionError } from '@flight-companion/contracts';
import { attempt, waitUntil } from '@flight-companion/runtime';
import { RECORDER_LOCK } from '@flight-companion/runtime/shm';
import { Exit, type ExitCode } from '../exit-code.js';
import { findServiceCgroup, othersIn } from '../service/own-cgroup.js';
import { warn } from '../terminal/print.js';

/** Together they stay within the unit's TimeoutStopSec. */
const WAIT_MS = {
  seal: 20_000,
  /** The workers' guardian sends each its own stop signal, and gives it a second. */
  guardian: 1500,
  terminate: 1000,
  kill: 3000,
};

/** The unit's ExecStopPost: lets the recorder seal the flight, and then ends all else in the service. */
export async function stopPost(): Promise<ExitCode> {
  // Only a unit's stop commands get this variable. Anywhere else, the cgroup would be somebody else's.
  const cgroup = process.env.SERVICE_RESULT === undefined ? undefined : findServiceCgroup();
  if (cgroup === undefined)
    throw new CompanionError(
      'invalid_config',
      'Only the unit runs stop-post. To stop the service, run "sudo systemctl stop companion".',
    );
  const isEmpty = () => othersIn(cgroup).length === 0;
  const signalAll = (signal: NodeJS.Signals) =>
    othersIn(cgroup).forEach((pid) => attempt(() => process.kill(pid, signal)));

  if (!(await waitUntil(() => !othersIn(cgroup).some(hasRecorderLock), WAIT_MS.seal)))
    warn('The recorder has not sealed the flight in time, and is ended. The next start recovers the flight.');
  if (await waitUntil(isEmpty, WAIT_MS.guardian)) return Exit.done;
  signalAll('SIGTERM');
  signalAll('SIGCONT');
  if (await waitUntil(isEmpty, WAIT_MS.terminate)) return Exit.done;
  const killAll = () => {
    signalAll('SIGKILL');
    return isEmpty();
  };
  if (await waitUntil(killAll, WAIT_MS.kill)) return Exit.done;
  warn(`These processes cannot be killed, and may be stuck in a driver: ${othersIn(cgroup).join(', ')}.`);
  return Exit.failed;
}

/** Found among its open files, since the config may have changed, or broken, since the start. */
function hasRecorderLock(pid: number): boolean {
  const fds = attempt(() => readdirSync(`/proc/${pid}/fd`)) ?? [];
  return fds.some((fd) =>
    attempt(() => readlinkSync(`/proc/${pid}/fd/${fd}`))?.includes(`/${RECORDER_LOCK}`),
  );
}
