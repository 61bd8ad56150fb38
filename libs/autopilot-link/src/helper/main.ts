// The helper process. A serial port can hang in its driver for good, and a flood must not load the host.
// Of other packages it imports only types and runtime/denial, since each module costs memory for the whole flight.
import { writeFileSync } from 'node:fs';
import { openSerial } from '../transport/serial.js';
import { simulate } from '../transport/simulated.js';
import { connectTcp, listenTcp } from '../transport/tcp.js';
import { openUdp } from '../transport/udp.js';
import type { HelperSettings, Order, Report } from './protocol.js';
import { Session, TICK_MS } from './session.js';

// The settings and the orders come from this package's own code.
const settings = JSON.parse(process.argv[2] ?? '') as HelperSettings;
const originMs = Number(process.hrtime.bigint()) / 1e6 - performance.now();
/** It blocks while the host does not read, so nothing piles up here. */
const send = (report: Report) => writeFileSync(1, `${JSON.stringify(report)}\n`);
const session = new Session(settings, () => originMs + performance.now(), send);

function obey({ health, isLast }: Order): void {
  if (!isLast) return session.onHealth(health);
  session.finish(health);
  // A datagram leaves only in the loop's next turn.
  setImmediate(() => process.exit());
}

let partial = '';
process.stdin.setEncoding('utf8').on('end', () => process.exit());
process.stdin.on('data', (text: string) => {
  const lines = (partial + text).split('\n');
  partial = lines.pop() ?? '';
  // After this turn's frames, so that a stop loses none that had arrived.
  for (const line of lines) setImmediate(obey, JSON.parse(line) as Order);
});
setInterval(() => session.tick(), TICK_MS);
// From here on, silence means that the port hangs.
send({ records: [] });

const { endpoint } = settings;
if (endpoint.type === 'simulated') simulate(session);
else if (endpoint.type === 'serial') openSerial(endpoint, settings.sends === 'nothing', session);
else if (endpoint.type === 'tcpout') connectTcp(endpoint, session);
else if (endpoint.type === 'tcpin') listenTcp(endpoint, session);
else openUdp(endpoint, session);
