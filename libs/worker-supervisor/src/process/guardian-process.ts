// Node has no parent-death signal. This process reads "+GROUP" and "-GROUP" lines, and when its input closes,
// which the kernel sees to however the supervisor dies, it ends the groups that are left.
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { signalGroup } from '@flight-companion/runtime';
import { askGroupToEnd } from './group.js';

const GRACE_MS = 1000;

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
const groups = new Set<number>();
for await (const line of createInterface({ input: process.stdin })) {
  const group = Math.abs(Number(line));
  if (line.startsWith('+') && group > 1) groups.add(group);
  else groups.delete(group);
}
groups.forEach(askGroupToEnd);
for (
  const giveUpMs = performance.now() + GRACE_MS;
  groups.size > 0 && performance.now() < giveUpMs;
  await sleep(10)
) {
  // Once a group is empty its number is free for others, so it is never signalled again.
  for (const group of groups) if (!signalGroup(group, 0)) groups.delete(group);
}
for (const group of groups) signalGroup(group, 'SIGKILL');
