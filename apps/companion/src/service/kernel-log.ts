import { openSync } from 'node:fs';
import { attempt } from '@flight-companion/runtime';
import { libcFunction } from '@flight-companion/runtime/libc';

const KMSG = '/dev/kmsg';
const CAP_SYSLOG = 34;
const PR_CAP_AMBIENT = 47;
const PR_CAP_AMBIENT_IS_SET = 1;
const CAPABILITY_VERSION_3 = 0x20080522;
/** `capget` gives the effective, permitted and inheritable words of capabilities 0 to 31, and then those of the rest. */
const UPPER_WORDS = [3, 4, 5];

const prctl = libcFunction('int prctl(int, long, long, long, long)');
const capget = libcFunction('int capget(void *, void *)');
const capset = libcFunction('int capset(void *, void *)');

/**
 * If the unit has lent this process CAP_SYSLOG, opens the kernel's log with it, and gives it up.
 * Capabilities belong to a thread, so call this before starting any thread or process, which would inherit it.
 */
export function openLogAndDropCapability(path: string | undefined): number | undefined {
  const hasCapability = prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_IS_SET, CAP_SYSLOG, 0, 0) === 1;
  if (!hasCapability) return undefined;
  // Any other path could be on a disk that hangs, and needs no capability.
  const fd = path === KMSG ? attempt(() => openSync(KMSG, 'r')) : undefined;
  const header = Uint32Array.of(CAPABILITY_VERSION_3, 0);
  const words = new Uint32Array(6);
  if (capget(header, words) === 0) {
    for (const index of UPPER_WORDS) words[index] = (words[index] ?? 0) & ~(1 << (CAP_SYSLOG - 32));
    // The kernel takes it out of the ambient set too.
    capset(header, words);
  }
  return fd;
}
