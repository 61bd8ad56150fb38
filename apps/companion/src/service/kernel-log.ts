import { openSync } from 'node:fs';
import { attempt } from '@flight-companion/runtime';
import koffi from 'koffi';

const KMSG = '/dev/kmsg';
const CAP_SYSLOG = 34;
const PR_CAP_AMBIENT = 47;
const PR_CAP_AMBIENT_IS_SET = 1;
const CAPABILITY_VERSION_3 = 0x20080522;
/** `capget` gives the effective, permitted and inheritable words of capabilities 0 to 31, and then those of the rest. */
const UPPER_WORDS = [3, 4, 5];

/**
 * If the unit has lent this process CAP_SYSLOG, opens the kernel's log with it, and gives it up.
 * Capabilities belong to a thread, so call this before starting any thread or process, which would inherit it.
 */
export function openLogAndDropCapability(path: string | undefined): number | undefined {
  const libc = koffi.load(null);
  const call = (prototype: string) => libc.func(prototype) as (...args: unknown[]) => number;
  if (
    call('int prctl(int, long, long, long, long)')(
      PR_CAP_AMBIENT,
      PR_CAP_AMBIENT_IS_SET,
      CAP_SYSLOG,
      0,
      0,
    ) !== 1
  )
    return undefined;
  // Any other path could be on a disk that hangs, and needs no capability.
  const fd = path === KMSG ? attempt(() => openSync(KMSG, 'r')) : undefined;
  const header = Uint32Array.of(CAPABILITY_VERSION_3, 0);
  const words = new Uint32Array(6);
  if (call('int capget(void *, void *)')(header, words) === 0) {
    for (const index of UPPER_WORDS) words[index] = (words[index] ?? 0) & ~(1 << (CAP_SYSLOG - 32));
    // The kernel takes it out of the ambient set too.
    call('int capset(void *, void *)')(header, words);
  }
  return fd;
}
