// The helper process. A read can hang in a driver for good, and a stuck thread would keep its host from exiting.
// Of other packages it imports only types and the runtime, since each module costs memory for the whole flight.
import fs from 'node:fs';
import { collectGarbageRegularly } from '@flight-companion/runtime';
import { called } from '../files/files.js';
import type { HelperSettings, Order, SentReport } from './protocol.js';
import { Sampler } from './sampler.js';

/** An ordinary exit would wait for the pool's threads, of which one always waits for the kernel's log. */
const exit = () => process.kill(process.pid, 'SIGKILL');

process.on('uncaughtException', (error) => {
  try {
    fs.writeFileSync(2, error.stack ?? String(error));
  } finally {
    exit();
  }
});

const send = (report: SentReport) => fs.writeFileSync(1, `${JSON.stringify(report)}\n`);
// The settings and the orders come from this package's own code.
const sampler = new Sampler(JSON.parse(process.argv[2] ?? '') as HelperSettings, send);
void sampler.run();
collectGarbageRegularly();

async function obeyOrders(): Promise<never> {
  const buffer = Buffer.allocUnsafeSlow(4096);
  for (let partial = ''; ;) {
    const count = await called<number>((back) => fs.read(0, buffer, 0, buffer.length, null, back));
    if (count === 0) exit();
    const lines = (partial + buffer.toString('latin1', 0, count)).split('\n');
    partial = lines.pop() ?? '';
    for (const line of lines) void sampler.obey(JSON.parse(Buffer.from(line, 'latin1').toString()) as Order);
  }
}
void obeyOrders();
