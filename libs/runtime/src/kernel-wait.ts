import { readProc } from './proc.js';

/** Where an idle event loop, `Atomics.wait` and a deadlock sleep. */
const OWN_SLEEP = /futex|epoll|ep_poll/;

/** Whether a process, or a thread by its id, is inside a system call that waits for a disk, a file server or a child's start. */
export function isWaitingInKernel(id: number | undefined): boolean {
  if (id === undefined) return false;
  const state = /^State:\s+(\w)/m.exec(readProc(id, 'status'))?.[1];
  return state === 'D' || (state === 'S' && !OWN_SLEEP.test(readProc(id, 'wchan')));
}
