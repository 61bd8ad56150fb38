import { badLink, startNats, systemTest, waitFor } from '@flight-companion/test-support';
import { expect } from 'vitest';
import { expectPulledWhole, flightStore, ground, NATS, operator, vehicle } from './fleet.fixture.js';

const account = (limits, permissions = '') =>
  `accounts { A { jetstream { ${limits} }, users: [{ user: u, password: p ${permissions} }] } }\nno_auth_user: u`;
const warningsOf = ({ logger }) => logger.lines.filter(({ level }) => level === 'WARN');

/** Runs an uplink until it is refused and past its first retry, and gives what went up after the refusal. */
async function refused(server, store) {
  const link = await badLink(server.port);
  const uplink = vehicle(store, { urls: link.urls, status_period_s: 0.2 });
  uplink.start();
  await waitFor(() => uplink.current().state === 'refused');
  const bytesBefore = link.bytesUp;
  await new Promise((done) => setTimeout(done, 1500));
  return { uplink, link, retryBytes: link.bytesUp - bytesBefore };
}

systemTest(
  'a full bucket is said once and shown, gets no payload, and is used once it has room',
  NATS,
  async () => {
    const server = await startNats();
    const { streams, stores } = await operator(server);
    await stores.create('flights_v1', { max_bytes: 500_000 });
    const store = flightStore(1, 1_000_000);
    const { uplink, link } = await refused(server, store);
    const client = await ground(server);
    expect((await client.vehicles())[0]).toMatchObject({
      is_current: true,
      status: {
        pending_flights: 1,
        upload: { state: 'refused', problem: expect.stringMatching(/full.*500000/) },
      },
    });
    expect(link.bytesUp).toBeLessThan(40_000);
    await expect(vehicle(store, { urls: server.urls }).uploadOnce()).rejects.toMatchObject({
      code: 'refused',
    });
    await streams.update('OBJ_flights_v1', { max_bytes: 2_000_000 });
    await waitFor(async () => (await client.vehicles())[0].status.upload.state === 'idle');
    await expectPulledWhole(client, store);
    expect(warningsOf(uplink).map(({ kind }) => kind)).toEqual(['fleet.refused']);
    expect(link.connections).toBe(1);
    expect(uplink.current().problem).toBeNull();
  },
);

systemTest('a limit that is met inside a file leaves a start to carry on from', NATS, async () => {
  const server = await startNats();
  const { streams, stores } = await operator(server);
  await stores.create('flights_v1', { max_msgs: 40 });
  const store = flightStore(1, 1_000_000);
  const { uplink, retryBytes } = await refused(server, store);
  await streams.update('OBJ_flights_v1', { max_msgs: -1 });
  await waitFor(() => store.isMarked);
  expect(warningsOf(uplink).length).toBe(1);
  expect(retryBytes).toBeLessThan(50_000);
  expect((await streams.info('OBJ_flights_v1')).state.last_seq).toBeLessThan(72);
  await expectPulledWhole(await ground(server), store);
});

for (const [name, config, reason] of [
  ['a full account', account('max_file: 300KB'), /full/],
  ['a missing permission', account('', ', permissions: { publish: { deny: ["$O.>"] } }'), /permissions/],
  ['a limit on streams', account('max_streams: 1'), /limits/],
  ['a wrong password', 'authorization { user: u, password: p }', /credentials/],
  [
    'an account without JetStream',
    'accounts { A { users: [{ user: u, password: p }] } }\nno_auth_user: u',
    /jetstream/i,
  ],
])
  systemTest(`${name} is said once, and tried again without the payload`, NATS, async () => {
    const server = await startNats(config);
    if (name.includes('streams')) await (await operator(server)).streams.add({ name: 'other' });
    const store = flightStore(1, 1_000_000);
    const { uplink, link, retryBytes } = await refused(server, store);
    expect(warningsOf(uplink)).toMatchObject([{ kind: 'fleet.refused', msg: expect.stringMatching(reason) }]);
    expect(store.isMarked).toBe(false);
    expect(uplink.current().state).toBe('refused');
    expect(retryBytes).toBeLessThan(16_000);
    expect(link.connections).toBeLessThan(4);
  });

systemTest(
  'where each stream needs a limit, many vehicles get one, and it grows with their flights',
  NATS,
  async () => {
    const server = await startNats(account('max_file: 16MB, max_bytes_required: true'));
    const stores = [1_000_000, ...Array(9).fill(10_000)].map((bytes) => flightStore(9, bytes));
    for (const [index, store] of stores.entries())
      expect(await vehicle(store, { urls: server.urls, vehicle_id: `v${index}` }).uploadOnce()).toBe(0);
    const client = await ground(server);
    expect((await client.vehicles()).filter(({ status }) => status)).toHaveLength(10);
    await expectPulledWhole(client, stores[0], 'v0');
  },
);

systemTest('a vehicle that may not raise a limit takes an eighth of the account', NATS, async () => {
  const permissions = ', permissions: { publish: { deny: ["$JS.API.STREAM.UPDATE.>"] } }';
  const server = await startNats(account('max_file: 16MB, max_bytes_required: true', permissions));
  const upload = (number) =>
    vehicle(flightStore(1, 1_500_000, { number }), { urls: server.urls }).uploadOnce();
  expect(await upload(1)).toBe(0);
  await expect(upload(2)).rejects.toThrow('a limit of 2097152 bytes');
});

for (const limit of [{ max_bytes: 500_000 }, { max_msgs: 50 }, { max_msgs_per_subject: 4 }])
  systemTest(
    `a bucket that discards its oldest at ${JSON.stringify(limit)} loses no flight to a new one`,
    NATS,
    async () => {
      const server = await startNats();
      const first = flightStore(6, 50_000);
      const second = flightStore(4, 70_000, { number: 2 });
      await vehicle(first, { urls: server.urls }).uploadOnce();
      await (await operator(server)).streams.update('OBJ_flights_v1', { ...limit, discard: 'old' });
      await expect(vehicle(second, { urls: server.urls }).uploadOnce()).rejects.toThrow('is full');
      await expectPulledWhole(await ground(server), first);
    },
  );

systemTest('a refusal gives way to the news that the server cannot be reached', NATS, async () => {
  const server = await startNats(account('max_file: 300KB'));
  const { uplink, link } = await refused(server, flightStore(1, 1_000_000));
  link.budgetBytes = 0;
  await waitFor(() => uplink.current().state === 'failing');
  expect(uplink.current().problem).not.toContain('full');
});
