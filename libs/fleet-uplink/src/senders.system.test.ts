import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { badLink, startNats, systemTest, tempDir, waitFor } from '@flight-companion/test-support';
import { jetstream } from '@nats-io/jetstream';
import { Kvm } from '@nats-io/kv';
import { headers } from '@nats-io/transport-node';
import { expect } from 'vitest';
import {
  expectPulledWhole,
  flightStore,
  folderOf,
  ground,
  NATS,
  operator,
  sha256,
  STATUS,
  vehicle,
} from './fleet.fixture.js';
import { objectName } from './server/names.js';
import { runName } from './vehicle/chunks.js';

const SEGMENT = 'segment-000000.mcap';

systemTest('two senders of one flight share the work, and store it once', NATS, async () => {
  const server = await startNats();
  const link = await badLink(server.port, { roundTripMs: 10 });
  const store = flightStore(4, 500_000);
  const config = { urls: link.urls, max_bytes_per_s: 1e6 };
  vehicle(store, config).start();
  expect(await vehicle(store, config, { status: undefined }).uploadOnce()).toBe(0);
  await expectPulledWhole(await ground(server), store);
  expect(link.bytesUp).toBeLessThan(3_000_000);
  expect((await (await operator(server)).streams.info('OBJ_flights_v1')).state.bytes).toBeLessThan(2_030_000);
});

systemTest('two vehicles with one id and one flight number both arrive, and are told', NATS, async () => {
  const server = await startNats();
  const link = await badLink(server.port);
  const stores = [0, 1].map(() => flightStore(1, 1_000_000));
  const uplinks = stores.map((store) =>
    vehicle(store, { urls: link.urls, max_bytes_per_s: 1e6, status_period_s: 0.1 }),
  );
  for (const uplink of uplinks) uplink.start();
  await waitFor(() => link.bytesUp > 800_000);
  link.cut();
  await waitFor(() => stores.every(({ isMarked }) => isMarked));
  const client = await ground(server);
  await waitFor(async () => (await client.vehicles())[0].status.upload.is_id_shared);
  expect(link.bytesUp).toBeLessThan(2_400_000);
  await waitFor(() => uplinks.every(({ logger }) => logger.of('fleet.id_shared').length === 1));

  const out = tempDir();
  await expect(client.pull('v1', '1', out)).rejects.toThrow(new RegExp(`by its id: .*${stores[0].flightId}`));
  for (const { flightId, content } of [...stores, ...stores]) {
    const { dir } = await client.pull('v1', flightId, out);
    expect(readFileSync(join(dir, SEGMENT)).equals(content.get(SEGMENT))).toBe(true);
  }
});

systemTest(
  'one vehicle that reconnects is not taken for two, and says that it has stopped',
  NATS,
  async () => {
    const server = await startNats();
    const link = await badLink(server.port, { cutAfterBytes: 4000 });
    const uplink = vehicle(folderOf(), { urls: link.urls, status_period_s: 0.02 });
    uplink.start();
    await waitFor(() => link.connections > 4);
    link.cutAfterBytes = Infinity;
    await waitFor(() => uplink.current().state === 'idle');
    await uplink.stop();
    const client = await ground(server);
    const last = await waitFor(async () =>
      (await client.vehicles()).find(({ status }) => status.upload.state === 'stopped'),
    );
    expect(uplink.logger.of('fleet.id_shared')).toEqual([]);
    expect((await client.vehicles(Date.parse(last.heard_at) + 6000))[0]).toMatchObject({
      is_current: false,
      is_unheard: false,
    });
  },
);

for (const [name, meddle] of [
  ['is purged', ({ streams }, filter) => streams.purge('OBJ_flights_v1', { filter })],
  ['gets a stranger’s chunk', ({ connection }, subject) => connection.request(subject, 'stranger')],
  [
    'loses a chunk',
    async ({ streams }, next_by_subj) => {
      const { seq } = await streams.getMessage('OBJ_flights_v1', { seq: 6, next_by_subj });
      await streams.deleteMessage('OBJ_flights_v1', seq, false);
    },
  ],
])
  for (const isRestarted of [false, true])
    systemTest(
      `a file whose start ${name} arrives whole${isRestarted ? ', after a restart' : ''}`,
      NATS,
      async () => {
        const server = await startNats();
        const link = await badLink(server.port);
        const admin = await operator(server);
        const store = flightStore(1, 600_000);
        const uplink = vehicle(store, { urls: link.urls, max_bytes_per_s: 1e6 });
        uplink.start();
        await waitFor(() => link.bytesUp > 200_000);
        if (isRestarted) await uplink.stop();
        await meddle(
          admin,
          `$O.flights_v1.C.${runName(store.flightId, objectName(1, store.flightId, SEGMENT), 600_000, 0)}`,
        );
        if (isRestarted) vehicle(store, { urls: server.urls }).start();
        await waitFor(() => store.isMarked);
        await expectPulledWhole(await ground(server), store);
        await waitFor(async () => (await admin.streams.info('OBJ_flights_v1')).state.bytes < 620_000);
      },
    );

systemTest('a segment that the server loses before the seal is sent again', NATS, async () => {
  const server = await startNats();
  const store = flightStore(4, 1000, { isSealed: false });
  const uplink = vehicle(store, { urls: server.urls });
  uplink.start();
  await waitFor(() => uplink.logger.of('fleet.file_uploaded').length === 4);
  await (
    await (await operator(server)).stores.open('flights_v1')
  ).delete(objectName(1, store.flightId, SEGMENT));
  store.seal();
  await waitFor(() => store.isMarked);
  await expectPulledWhole(await ground(server), store);
});

/** Fills the server with the streams that release 1.0 wrote for one flight, and gives that flight. Never change the file. */
async function restoreStoreOfRelease1(server) {
  const stored = readFileSync(new URL('store-1.0.fixture.gz', import.meta.url));
  const { flightId, files, streams } = JSON.parse(gunzipSync(stored));
  const admin = await operator(server);
  for (const { config, messages } of streams) {
    await admin.streams.add(config);
    for (const message of messages) {
      const sent = headers();
      for (const [name, value] of message.headers) sent.append(name, value);
      await jetstream(admin.connection).publish(message.subject, Buffer.from(message.data, 'base64'), {
        headers: sent,
      });
    }
  }
  const store = flightStore(0, 0, { isSealed: false });
  for (const [name, data] of files) store.content.set(name, Buffer.from(data, 'base64'));
  const hashes = new Map([...store.content].map(([name, data]) => [name, sha256(data)]));
  return Object.assign(store, { flightId, hashes });
}

systemTest(
  'what release 1.0 stored is read and added to, and the NATS clients read what this one writes',
  NATS,
  async () => {
    const server = await startNats();
    const old = await restoreStoreOfRelease1(server);
    const recent = flightStore(2, 200_000, { number: 2 });
    const config = { urls: server.urls, vehicle_id: 'v1' };
    expect(await vehicle(folderOf(old, recent), config).uploadOnce()).toBe(0);
    expect(old.isMarked).toBe(true);
    expect(old.reads).toEqual([]);

    const client = await ground(server);
    await expectPulledWhole(client, old);
    await expectPulledWhole(client, recent, 'v1', 'latest');
    expect((await client.vehicles())[0].status).toMatchObject(STATUS);
    expect(await client.flights()).toMatchObject([
      { outcome: 'crashed', exit_reason: 'power_cut_or_reset', started_at: '2023-11-14T22:13:20.000Z' },
      { outcome: null, started_at: null },
    ]);
    const { stores, connection } = await operator(server);
    const blob = await (await stores.open('flights_v1')).getBlob(objectName(2, recent.flightId, SEGMENT));
    expect(recent.content.get(SEGMENT).equals(blob)).toBe(true);
    expect((await (await new Kvm(connection).open('fleet_status')).get('v1')).json()).toMatchObject(STATUS);
  },
);

systemTest('after a reflash, latest is the latest, although the board has no date', NATS, async () => {
  const server = await startNats();
  const folders = [
    [1, 2, 3],
    [1, 2],
  ].map((numbers) => numbers.map((number) => flightStore(1, 10, { number })));
  for (const stores of folders) await vehicle(folderOf(...stores), { urls: server.urls }).uploadOnce();
  const client = await ground(server);
  expect((await client.flights()).map(({ flight_id }) => flight_id)).toEqual(
    folders.flat().map(({ flightId }) => flightId),
  );
  await expectPulledWhole(client, folders[1][1], 'v1', 'latest');
});
