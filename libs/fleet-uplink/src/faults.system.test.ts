import { readFileSync } from 'node:fs';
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
import { objectName } from './server/names.js';

const SEGMENT = 'segment-000000.mcap';

systemTest('a chunk that is lost between two that are stored is never put in late', NATS, async () => {
  const server = await startNats();
  const chunks = [];
  const tamper = (data) => {
    const start = 'PUB $O.flights_v1.C.';
    for (let at = data.indexOf(start); at >= 0; at = data.indexOf(start, at + 1)) {
      chunks.push(at);
      if (chunks.length === 150) data.write('X', at + 5);
    }
  };
  const link = await badLink(server.port, { roundTripMs: 30, bytesPerS: 4e6, tamper });
  const store = flightStore(1, 4_000_000);
  const { connection } = await operator(server);
  const offsets = new Map();
  connection.subscribe('$O.flights_v1.C.>', {
    callback(_, { subject, data }) {
      const seen = offsets.get(subject) ?? offsets.set(subject, new Set()).get(subject);
      seen.add(store.content.get(SEGMENT).indexOf(data.subarray(0, 16)));
    },
  });
  expect(await vehicle(store, { urls: link.urls }).uploadOnce()).toBe(0);
  expect(link.connections).toBe(2);
  for (const seen of offsets.values()) expect([...seen]).toEqual([...seen].sort((a, b) => a - b));
  await expectPulledWhole(await ground(server), store);
});

systemTest('a file from release 1.0 that vanishes during the upload is sent again', NATS, async () => {
  const server = await startNats();
  const store = flightStore(4, 1000, { isSealed: false });
  const name = objectName(1, store.flightId, SEGMENT);
  const bucket = await (await operator(server)).stores.create('flights_v1');
  await bucket.putBlob({ name }, store.content.get(SEGMENT));
  const uplink = vehicle(store, { urls: server.urls });
  uplink.start();
  await waitFor(() => uplink.logger.of('fleet.file_uploaded').length === 4);
  await bucket.delete(name);
  store.seal();
  await waitFor(() => store.isMarked);
  await expectPulledWhole(await ground(server), store);
});

systemTest(
  'a segment that the card cuts short after its upload stays whole on the server',
  NATS,
  async () => {
    const server = await startNats();
    const store = flightStore(1, 50_000, { isSealed: false });
    const whole = store.content.get(SEGMENT);
    const upload = () => vehicle(store, { urls: server.urls }).uploadOnce();
    const pull = async () => (await (await ground(server)).pull('v1', '1', tempDir())).dir;
    await upload();
    store.content.set(SEGMENT, whole.subarray(0, 100));
    await upload();
    expect(readFileSync(`${await pull()}/${SEGMENT}`).equals(whole)).toBe(true);
    store.seal();
    store.content.set(SEGMENT, whole.subarray(1, 102));
    expect(await upload()).toBe(1);
    expect(readFileSync(`${await pull()}/${SEGMENT}`).equals(whole)).toBe(true);

    store.content.set(SEGMENT, whole.subarray(0, 100));
    expect(await upload()).toBe(0);
    const dir = await pull();
    expect(readFileSync(`${dir}/${SEGMENT}`)).toHaveLength(100);
    expect(readFileSync(`${dir}-deleted-segments/${SEGMENT}.replaced`).equals(whole)).toBe(true);
  },
);

systemTest('a mark that cannot be written is said, and holds up no other flight', NATS, async () => {
  const link = await badLink((await startNats()).port);
  const stores = [1, 2].map((number) => flightStore(1, 1000, { number }));
  stores[1].markUploaded = () => Promise.reject(new Error('EROFS'));
  const uplink = vehicle(folderOf(...stores), { urls: link.urls });
  expect(await uplink.uploadOnce()).toBe(1);
  expect(stores[0].isMarked).toBe(true);
  expect(link.connections).toBe(1);
  expect(uplink.current().problem).toMatch(/flight 2.*EROFS/);
});

systemTest('a store that goes on listing a marked flight is told once', NATS, async () => {
  const marks = [];
  const store = { ...flightStore(1, 1000), markUploaded: async (flight) => void marks.push(flight) };
  expect(await vehicle(store, { urls: (await startNats()).urls }).uploadOnce()).toBe(0);
  expect(marks.length).toBe(1);
});

systemTest('a store that cannot be read is a failure until it can', NATS, async () => {
  const store = flightStore(1, 1000);
  const uplink = vehicle(store, { urls: (await startNats()).urls });
  uplink.start();
  await waitFor(() => store.isMarked);
  const { pending } = store;
  store.pending = () => Promise.reject(new Error('EIO'));
  await waitFor(() => uplink.current().state === 'failing');
  const states = new Set();
  const untilMs = performance.now() + 2100;
  await waitFor(() => states.add(uplink.current().problem) && performance.now() > untilMs);
  expect([...states]).toEqual(['EIO']);
  store.pending = pending;
  await waitFor(() => uplink.current().state === 'idle');
});
