import { attempt, waitUntil } from '@flight-companion/runtime';
import { libcFunction } from '@flight-companion/runtime/libc';

const WNOHANG = 1;
/** A guardian needs two of these seconds to end the workers. */
const GRACE_MS = 5000;
const POLL_MS = 100;

const waitpid = libcFunction('int waitpid(int, void *, int)');

/** For a child of a thread that has died. It is still this process's child, and Node would leave it a zombie for good. */
export async function reapOrphan(pid: number): Promise<void> {
  const isGone = () => waitpid(pid, null, WNOHANG) !== 0;
  if (await waitUntil(isGone, GRACE_MS, POLL_MS)) return;
  // Until it has been waited for, no other process can have its id.
  attempt(() => process.kill(pid, 'SIGKILL'));
  await waitUntil(isGone, GRACE_MS, POLL_MS);
}
