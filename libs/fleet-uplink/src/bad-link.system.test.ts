import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { badLink, startNats, systemTest, tempDir, waitFor } from '@flight-companion/test-support';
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

systemTest('a file that no connection lasts for goes up and comes down, about once', NATS, async () => {
  const server = await startNats();
  const [up, down] = await Promise.all(
    [0, 1].map(() => badLink(server.port, { roundTripMs: 20, bytesPerS: 4e6, cutAfterBytes: 700_000 })),
  );
  const store = flightStore(1, 4_000_000);
  expect(await vehicle(store, { urls: up.urls }).uploadOnce()).toBe(0);
  await expectPulledWhole(await ground({ urls: down.urls }), store);
  expect(Math.min(up.connections, down.connections)).toBeGreaterThan(5);
  expect(Math.max(up.bytesUp, down.bytesDown)).toBeLessThan(4_800_000);
});

systemTest('a long link is kept full both ways, and a drop costs little of it', NATS, async () => {
  const server = await startNats();
  const [up, down] = await Promise.all(
    [0, 1].map(() => badLink(server.port, { roundTripMs: 100, bytesPerS: 2e6 })),
  );
  const store = flightStore(1, 4_000_000);
  const uploaded = vehicle(store, { urls: up.urls }).uploadOnce();
  await waitFor(() => up.bytesUp > 3_000_000);
  up.cut();
  expect(await uploaded).toBe(0);
  expect(up.connections).toBe(2);
  expect(up.bytesUp).toBeLessThan(4_800_000);
  await expectPulledWhole(await ground({ urls: down.urls }), store);
  // 200 kB fill the link.
  for (const { mostBytesInFlight } of [up, down]) expect(mostBytesInFlight).toBeGreaterThan(200_000);
});

systemTest(
  'a new process carries on inside a file, and so does a new pull, even from a damaged draft',
  NATS,
  async () => {
    const server = await startNats();
    const link = await badLink(server.port, { budgetBytes: 1_500_000 });
    const store = flightStore(1, 2_000_000);
    const first = vehicle(store, { urls: link.urls });
    first.start();
    await waitFor(() => first.logger.of('fleet.failed')[0]);
    await first.stop();
    link.budgetBytes = Infinity;
    expect(await vehicle(store, { urls: link.urls }).uploadOnce()).toBe(0);
    expect(link.bytesUp).toBeLessThan(2_200_000);

    const pullHalf = async (out) => {
      const client = await ground(server);
      const giveUp = (fraction) => fraction > 0.75 && JSON.parse('{');
      await expect(client.pull('v1', '1', out, giveUp)).rejects.toThrow(SyntaxError);
      return join(out, 'v1/flight-000001/segment-000000.mcap');
    };
    const out = tempDir();
    const damagedOut = tempDir();
    const path = await pullHalf(out);
    const damagedPath = await pullHalf(damagedOut);
    writeFileSync(`${damagedPath}.part`, 'a power cut', { flag: 'r+' });
    const client = await ground({ urls: link.urls });
    link.bytesDown = 0;
    const { dir } = await client.pull('v1', '1', out);
    expect([link.bytesDown < 600_000, readdirSync(dir).length]).toEqual([true, 3]);
    await client.pull('v1', '1', damagedOut);
    for (const each of [path, damagedPath])
      expect(readFileSync(each).equals(store.content.get('segment-000000.mcap'))).toBe(true);
  },
);

systemTest(
  'a short spell brings the worst flight, and of the newest its manifest and last segment',
  NATS,
  async () => {
    const server = await startNats();
    const link = await badLink(server.port, { budgetBytes: 1_150_000 });
    const stores = [0, 2, 0, 0].map((urgency, index) =>
      flightStore(4, 200_000, { number: index + 1, urgency }),
    );
    const uplink = vehicle(folderOf(...stores), { urls: link.urls, max_bytes_per_s: 1e6 });
    uplink.start();
    await waitFor(() => uplink.logger.of('fleet.failed')[0]);
    const client = await ground(server);
    expect(await client.flights()).toMatchObject([
      { flight_number: 2, is_sealed: true },
      { flight_number: 4, is_sealed: false },
    ]);
    const { dir } = await client.pull('v1', 'latest', tempDir());
    expect(readdirSync(dir)).toEqual(['manifest.json', 'segment-000003.mcap']);
  },
);

systemTest('a crashed flight that turns up interrupts a file, which then carries on', NATS, async () => {
  const server = await startNats();
  const link = await badLink(server.port);
  const crashed = flightStore(1, 1000, { urgency: 2 });
  const newer = flightStore(1, 2_000_000, { number: 2 });
  crashed.isMarked = true;
  const uplink = vehicle(folderOf(crashed, newer), { urls: link.urls, max_bytes_per_s: 150_000 });
  uplink.start();
  await waitFor(() => link.bytesUp > 300_000);
  crashed.isMarked = false;
  await waitFor(() => crashed.isMarked);
  expect(newer.isMarked).toBe(false);
  expect(uplink.current().state).toBe('uploading');
  await waitFor(() => newer.isMarked, 60_000);
  // Starting the file again would have sent its first 300 kB twice.
  expect(link.bytesUp).toBeLessThan(2_200_000);
  await expectPulledWhole(await ground(server), newer);
});

systemTest('connecting costs the same with 5 flights on the server as with 5,000', NATS, async () => {
  const server = await startNats();
  const { connection, streams } = await operator(server);
  const cost = async () => {
    const link = await badLink(server.port);
    await vehicle(flightStore(1, 1000), { urls: link.urls }).uploadOnce();
    return link.bytesUp + link.bytesDown;
  };
  await vehicle(folderOf(...[1, 2, 3, 4, 5].map((number) => flightStore(1, 10, { number }))), {
    urls: server.urls,
  }).uploadOnce();
  const few = await cost();
  // Three files a flight, each a description and a run of chunks.
  for (let file = 0; file < 15_000; file++)
    for (const kind of 'MC') connection.publish(`$O.flights_v1.${kind}.${file}`, '{}');
  await waitFor(async () => (await streams.info('OBJ_flights_v1')).state.messages > 30_000);
  expect(await cost()).toBeLessThan(few + 2000);
});

systemTest('an answer that takes longer than the limit for silence is waited for', NATS, async () => {
  const server = await startNats();
  const store = flightStore(1, 16_000);
  await vehicle(store, { urls: server.urls }).uploadOnce();
  const link = await badLink(server.port);
  const client = await ground({ urls: link.urls });
  // The hashes come first, and the segment's one chunk then takes 11 s.
  await client.pull('v1', '1', tempDir(), () => {
    link.bytesPerS = 1500;
  });
  expect(link.connections).toBe(1);
});
