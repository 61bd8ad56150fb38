import { badLink, startNats, systemTest, waitFor } from '@flight-companion/test-support';
import { expect } from 'vitest';
import {
  expectPulledWhole,
  flightStore,
  folderOf,
  ground,
  NATS,
  operator,
  vehicle,
} from './fleet.fixture.js';

for (const [err_code, kind] of [
  [10_167, 'C'],
  [10_164, 'M'],
])
  systemTest(`the passing error ${err_code} is tried again, and is no refusal`, NATS, async () => {
    const server = await startNats();
    const { connection } = await operator(server);
    let answered = 0;
    connection.subscribe('$X.>', {
      callback(_, message) {
        answered++;
        message.respond(JSON.stringify({ error: { code: 429, err_code, description: 'busy' } }));
      },
    });
    await connection.flush();
    // Two of the writes go to that subscriber, and not to the stream.
    let diverted = 0;
    const tamper = (chunk) => {
      const at = chunk.indexOf(`PUB $O.flights_v1.${kind}.`);
      if (at < 0 || diverted === 2) return;
      diverted++;
      chunk.write('X', at + 'PUB $'.length);
    };
    const link = await badLink(server.port, { tamper });
    const store = flightStore(2, 500_000);
    const uplink = vehicle(store, { urls: link.urls });
    expect(await uplink.uploadOnce()).toBe(0);
    expect(answered).toBe(2);
    await expectPulledWhole(await ground(server), store);
  });

systemTest(
  'an urgent file goes before the rest of any flight, and interrupts a large upload',
  NATS,
  async () => {
    const link = await badLink((await startNats()).port, { bytesPerS: 1e6 });
    const large = flightStore(1, 30_000_000, { number: 1, urgency: 2 });
    const urgentFiles = new Map();
    const live = flightStore(3, 1000, { number: 2, urgency: 1, isSealed: false, urgentFiles });
    vehicle(folderOf(large, live), { urls: link.urls }).start();
    await waitFor(() => large.reads.includes('segment-000000.mcap'));
    urgentFiles.set('segment-000001.mcap', 5);
    await waitFor(() => live.reads.length > 0);
    expect(live.reads).toEqual(['segment-000001.mcap']);
    expect(link.bytesUp).toBeLessThan(25_000_000);
  },
);
