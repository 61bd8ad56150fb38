// Node has no parent-death signal. This process is told of each worker's family, and when its input closes,
// which the kernel sees to however the supervisor dies, it ends the families that are left.
import { createInterface } from 'node:readline';
import { ProcessFamily, type FamilyId } from './family.js';

export type GuardianOrder = { watch: FamilyId } | { forget: FamilyId };

const GRACE_MS = 1000;
const SIGN_OF_LIFE_MS = 5000;

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);
const giveSign = () => process.stdout.write('\n');
// Its reader has died just when the guardian is needed.
process.stdout.on('error', () => undefined);
giveSign();
setInterval(giveSign, SIGN_OF_LIFE_MS).unref();
const families = new Map<number, FamilyId>();
for await (const line of createInterface({ input: process.stdin })) {
  // Only the supervisor writes here, and each of its lines in one piece.
  const order = JSON.parse(line) as GuardianOrder;
  if ('watch' in order) families.set(order.watch.mark, order.watch);
  else families.delete(order.forget.mark);
}
for (const id of families.values()) {
  const family = new ProcessFamily(id);
  void family.end(GRACE_MS).then(() => family.release());
}
